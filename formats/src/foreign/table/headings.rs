//! What the headings of columns mean.

/// Headings as [`heading`] spells them, between spaces.
#[derive(Clone, Copy)]
pub struct Headings(pub &'static str);

impl Headings {
    pub fn has(self, name: &str) -> bool {
        self.0.split(' ').any(|own| own == name)
    }

    pub fn occur_in(self, name: &str) -> bool {
        self.0.split(' ').any(|own| name.contains(own))
    }

    pub fn end(self, name: &str) -> bool {
        self.0.split(' ').any(|own| name.ends_with(own))
    }
}

/// The column of pages is looked for among these first,
pub const USUAL: Headings =
    Headings("page pageid pageno pagenumber vpn lbn block objid address addr vaddr");
/// and then among the headings that tell a unit.
pub const PAGES: Headings = Headings("page pageid pageno pagenum pagenumber vpn pfn ppn objid");
pub const ADDRESSES: Headings = Headings(
    "address addr vaddr va virtualaddress memoryaddress dataaddress paddr physicaladdress \
     byteoffset offsetbytes",
);
pub const OFFSETS: Headings = Headings("offset iooffset fileoffset");
pub const SECTORS: Headings = Headings("sector startsector lba");
pub const KEYS: Headings = Headings("key cachekey url uri objectid");

pub const IDS: Headings = Headings("objid objectid key cachekey");

/// Pages that are a process's own. Processes share a disk's blocks and the machine's frames.
pub const VIRTUAL: Headings = Headings(
    "page pageid pageno pagenum pagenumber vpn address addr vaddr va virtualaddress memoryaddress \
     dataaddress",
);
pub const PROCESSES: Headings = Headings("pid tgid process processid proc asid addressspace");
pub const DEVICES: Headings = Headings(
    "device deviceid dev devid disk diskid diskno disknumber volume volumeid vol lun asu file \
     fileid filename inode host hostname",
);
/// Parts of headings that may or may not tell spaces apart.
pub const MAYBE_SPACES: Headings = Headings(
    "pid tid tgid proc thread comm program app tenant container space dev disk drive vol file fd \
     handle path inode table rel segment object name vm major minor",
);

pub const SIZES: Headings = Headings("size length len iosize reqsize requestsize");
pub const SIZES_IN_BYTES: Headings = Headings("bytes nbytes sizebytes lengthbytes");
pub const SIZES_IN_SECTORS: Headings = Headings("sectors nsectors nrsector nrsectors sizesectors");
pub const MAYBE_SIZES: Headings = Headings("size len bytes sectors blocks pages count");

pub const REPEATS: Headings = Headings("repeat repeats repetitions repeatcount opcount");
/// Ends of headings.
pub const MAYBE_REPEATS: Headings =
    Headings("count freq frequency hits times accesses requests refs");

pub const WRITTEN: Headings = Headings("written write iswrite dirty modified isstore");
pub const READ: Headings = Headings("read isread load isload");
pub const OPERATIONS: Headings = Headings(
    "op opcode operation optype type iotype access accesstype rw readwrite rwbs cmd command mode \
     method syscall direction ls loadstore",
);

/// A heading without its case, spaces and punctuation.
pub fn heading(cell: &[u8]) -> String {
    let text = String::from_utf8_lossy(cell).to_lowercase();
    text.chars().filter(|c| c.is_alphanumeric()).collect()
}

pub fn names_pages(name: &str) -> bool {
    let all = [USUAL, PAGES, ADDRESSES, OFFSETS, SECTORS, KEYS];
    all.iter().any(|headings| headings.has(name))
}
