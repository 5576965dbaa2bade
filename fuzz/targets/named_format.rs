//! Each parser with input that recognition would not send it. The last three bytes choose the flags.
#![no_main]

use pagetrail_formats::{InputFormat, OpenOptions, ReadOptions, Unit};
use std::io::Cursor;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((bytes, &[format, flags, roles])) = bytes.split_last_chunk() else {
        return;
    };
    let pick = |byte: u8, field: u8| usize::from(byte >> (2 * field) & 3);
    let column = |choices: [&str; 3], at: usize| choices.get(at).map(|&name| name.to_owned());
    let unit = |at: usize| [Unit::SECTORS, Unit::Pages, Unit::Keys].get(at).copied();
    let mut options = ReadOptions::from(OpenOptions {
        format: InputFormat::ALL.get(usize::from(format & 31)).copied(),
        column: column(["1,2", "page", ""], pick(flags, 0)),
        page_size: [1, 1 << 16, 1 << 30].get(pick(flags, 1)).copied(),
    });
    options.unit = unit(pick(flags, 2));
    options.size_unit = unit(pick(flags, 3));
    options.space_column = column(["1", "2,3", "none"], pick(roles, 0));
    options.size_column = column(["2", "3", "none"], pick(roles, 1));
    options.write_column = column(["1", "2=w", "none"], pick(roles, 2));
    options.layout = column(
        ["-,address,writeback", "op,key,repeat", ""],
        pick(roles, 3) ^ 3,
    );
    let opened = options.open_reader(Cursor::new(bytes.to_vec()));
    pagetrail_fuzz::check(opened.map(|(source, _)| source));
});
