//! `replay` and the machine around the policy.

use crate::support::{Row, Scratch};

const BELADY: &str = "1,2,3,4,1,2,5,1,2,3,4,5";

fn replay(arguments: &str) -> Vec<Row> {
    Scratch::new().rows(&format!("replay {arguments}"))
}

fn counts<const N: usize>(arguments: &str, columns: [&str; N]) -> [u64; N] {
    let rows = replay(arguments);
    columns.map(|column| rows[0].count(column))
}

#[test]
fn csv_starts_with_the_promised_columns() {
    let csv = Scratch::new().ok(&format!(
        "replay --refs {BELADY} --policy FIFO --frames 3 --format csv"
    ));
    let lines: Vec<&str> = csv.lines().collect();
    assert!(
        lines[0].starts_with(
            "policy,frames,references,misses,zero_fills,page_ins,refaults,writebacks,"
        )
    );
    assert!(lines[1].starts_with("FIFO,3,12,9,0,9,4,0,"), "{csv}");
}

#[test]
fn a_sweep_flags_beladys_anomaly() {
    let rows = replay(&format!("--refs {BELADY} --policy fifo,lru"));
    let flagged: Vec<_> = rows
        .iter()
        .filter(|row| row.count("anomaly") == 1)
        .collect();
    assert_eq!(rows.len(), 10);
    assert_eq!(flagged.len(), 1);
    assert_eq!(
        (flagged[0].text("policy"), flagged[0].count("frames")),
        ("fifo", 4)
    );
}

#[test]
fn hit_rates_and_times_match_the_textbook() {
    let rows = replay("--refs 0,1,2,0,1,3,0,3,1,2,1 --policy min,fifo --frames 3 --device disk");
    let percent = |row: usize, column| (rows[row].real(column) * 1000.0).round() / 10.0;
    assert_eq!(
        [percent(0, "hit_rate"), percent(0, "repeat_hit_rate")],
        [54.5, 85.7]
    );
    assert_eq!(
        [percent(1, "hit_rate"), percent(1, "repeat_hit_rate")],
        [36.4, 57.1]
    );
    assert_eq!(rows[1].real("ratio_to_min"), 1.4);
    assert_eq!(rows[1].real("stall_ns"), 70e6);
}

#[test]
fn steps_show_victims_and_frames() {
    let table = Scratch::new().ok("replay --refs A,B,C,A,D --policy lru --frames 3 --steps");
    let expected = "\
lru with 3 frames: 4 misses in 5 references
step  page  result  victim  memory
   1  A     miss            A
   2  B     miss            A B
   3  C     miss            A B C
   4  A     hit             A B C
   5  D     miss    B       A D C
";
    assert_eq!(table, expected);
}

#[test]
fn a_clustered_write_cleans_its_neighbours() {
    let string = "--refs 0w,1w,2w,4w,8,9,10,11 --policy fifo --frames 4";
    assert_eq!(counts(string, ["writebacks", "write_ios"]), [4, 4]);
    assert_eq!(
        counts(
            &format!("{string} --write-cluster 4"),
            ["writebacks", "write_ios"]
        ),
        [4, 2]
    );
}

#[test]
fn read_ahead_saves_misses_and_wastes_what_is_never_used() {
    // 0 brings 1 to 3, and 50 brings 51 to 53; only 1 and 2 are used.
    let columns = ["misses", "prefetches", "wasted_prefetches"];
    assert_eq!(
        counts(
            "--refs 0,1,2,50 --policy lru --frames 8 --read-ahead 3",
            columns
        ),
        [2, 6, 4]
    );
}

#[test]
fn prepaging_brings_a_task_back_in_one_fault() {
    let string = "--refs 1,20,300,4,50,600,1,20,300 --policy lru --frames 3";
    assert_eq!(counts(string, ["refaults"]), [3]);
    assert_eq!(
        counts(
            &format!("{string} --prepage 2"),
            ["refaults", "prefetches", "wasted_prefetches"]
        ),
        [1, 2, 0]
    );
}

#[test]
fn dropping_behind_a_scan_keeps_the_hot_page() {
    let string = "--refs 99,1,2,3,4,5,6,7,8,9,99 --policy lru --frames 5";
    assert_eq!(counts(string, ["refaults"]), [1]);
    assert_eq!(
        counts(&format!("{string} --drop-behind"), ["refaults"]),
        [0]
    );
}

#[test]
fn a_warm_start_counts_from_when_memory_is_full() {
    assert_eq!(
        counts(
            "--refs 1,2,3,1,4 --policy lru --frames 3 --start warm",
            ["misses", "refaults"]
        ),
        [1, 0]
    );
}

#[test]
fn without_swap_a_small_memory_gives_no_counts() {
    let scratch = Scratch::new();
    scratch.ok("generate mixture --pages 3000 --epochs 60 -o m.pgt");
    let rows = scratch.rows("replay m.pgt --policy lru --frames 100,100000 --no-swap");
    assert_eq!(
        (
            rows[0].count("out_of_memory"),
            rows[0].count("below_resolution")
        ),
        (1, 1)
    );
    assert!(rows[0].is_empty("misses"));
    assert_eq!(
        (rows[1].count("out_of_memory"), rows[1].count("refaults")),
        (0, 0)
    );
}

#[test]
fn a_size_at_which_the_order_within_epochs_decides_is_flagged() {
    // A loop over 400 pages takes two epochs. In ascending order, lru with 390 frames never hits.
    let row = |at: u64| format!("{},a,{}\n", at / 200, at % 400);
    let scratch = Scratch::new();
    scratch.write(
        "t.csv",
        "epoch,name,page\n".to_owned() + &String::from_iter((0..4000).map(row)),
    );
    for flags in ["", "--shuffle"] {
        let command = format!("replay t.csv --policy fifo --frames 199,200,390,400 {flags}");
        let rows = scratch.rows(&command);
        let flagged = Vec::from_iter(rows.iter().map(|row| row.count("below_resolution")));
        assert_eq!(flagged, [1, 0, 1, 0]);
        assert!(
            scratch
                .run(&command)
                .stderr
                .contains("compare with --shuffle")
        );
    }
}

#[test]
fn the_shuffle_follows_its_seed_and_keeps_every_reference() {
    let scratch = Scratch::new();
    scratch.ok("generate mixture --pages 3000 --epochs 60 -o m.pgt");
    let run = |flags: &str| {
        let rows = scratch.rows(&format!(
            "replay m.pgt --policy lru --memory 20%,100% {flags}"
        ));
        (
            rows[0].count("misses"),
            rows[1].count("misses"),
            rows[0].count("zero_fills"),
        )
    };
    let (plain, shuffled) = (run(""), run("--shuffle"));
    assert_eq!(shuffled, run("--shuffle --seed 1"));
    assert!(shuffled.0 != plain.0 && shuffled.0 != run("--shuffle --seed 2").0);
    assert_eq!((shuffled.1, shuffled.2), (plain.1, plain.2));
}

#[test]
fn a_sample_is_labelled_and_close() {
    let scratch = Scratch::new();
    scratch.ok("generate server --pages 100000 --epochs 40 -o s.pgt");
    let run = |flags: &str| {
        scratch
            .rows(&format!("replay s.pgt --policy lru --memory 60% {flags}"))
            .remove(0)
    };
    let (exact, sampled) = (run(""), run("--sample 4"));
    assert_eq!((exact.count("sampled"), sampled.count("sampled")), (0, 1));
    assert!((exact.real("hit_rate") - sampled.real("hit_rate")).abs() < 0.01);
}

#[test]
fn work_that_cannot_fit_is_refused_and_work_that_spills_is_unchanged() {
    let scratch = Scratch::new();
    scratch.ok("generate zipf --pages 2000 --references 200000 -o z.pgt");
    let replay = "replay z.pgt --policy min,lru --frames 300 --format csv";
    assert_eq!(
        scratch.ok(&format!("{replay} --memory-budget 1M --jobs 1")),
        scratch.ok(replay)
    );
    assert!(
        scratch
            .fails(1, &format!("{replay} --memory-budget 16K"))
            .contains("raise --memory-budget")
    );
}

#[test]
fn mistakes_are_usage_errors_that_say_the_fix() {
    let fails = |arguments: &str| Scratch::new().fails(2, &format!("replay {arguments}"));
    assert!(fails("none.txt --policy lur").contains("there is no policy \"lur\""));
    assert!(fails("--refs 1,2 --policy lru --memory 512").contains("as in 512M, or use --frames"));
    assert!(fails("--refs 1,2 --policy lru --steps").contains("--frames 3"));
}

#[test]
fn locality_gives_the_textbooks_working_set_and_curve() {
    let scratch = Scratch::new();
    let sets = scratch.rows("locality --refs 1,2,3,4,1,2,5,1,2,5,3,2 --by epoch --window 4");
    assert_eq!(
        [3, 8, 11].map(|at| sets[at].text("members")),
        ["1 2 3 4", "1 2 5", "2 3 5"]
    );
    let curve = scratch.rows(&format!("locality --refs {BELADY} --frames 3,4"));
    let misses: Vec<_> = curve
        .iter()
        .map(|row| (row.count("lru_misses"), row.count("min_misses")))
        .collect();
    assert_eq!(misses, [(10, 7), (8, 6)]);
    let bins = scratch.rows("locality --refs 1,2,2,1 --by distance");
    let reuse: Vec<_> = bins.iter().map(|row| row.count("reuse")).collect();
    assert_eq!(
        (reuse, bins[1].count("from"), bins[1].count("to")),
        (vec![1, 1, 2], 2, 3)
    );
}
