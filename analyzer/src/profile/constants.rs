//! Every number that the model rests on. `docs/internals/model.md` says what they were tuned on.

pub(crate) const MIB: u64 = 1 << 20;

/// The budget must hold in each stretch of this length.
pub(crate) const WINDOW_NS: u64 = 300_000_000_000;
/// Of a workload that ran on, fewer epochs cannot show which pages come back.
pub(crate) const FEWEST_EPOCHS: u64 = 12;
/// A budget that is a share of the workload's work takes it to be busy for at least this much of the
/// time. With less, one read ahead in a quiet hour would set the limit.
pub(crate) const LEAST_BUSY: f64 = 0.1;
/// A workload is idle if it is busy for less of the time, and uses fewer pages of data a second.
pub(crate) const IDLE_BUSY: f64 = 0.01;
pub(crate) const IDLE_PAGES: f64 = 100.0;

/// The margin: this share of the need, and these bytes for reads in flight and for what each
/// processor is charged in advance.
pub(crate) const MARGIN_SHARE: f64 = 0.08;
pub(crate) const MARGIN_BYTES: u64 = 2 * MIB;
/// Without a cgroup's books the margin is doubled, and is at least this: 400 full pipes.
pub(crate) const UNSEEN_BYTES: u64 = 28 * MIB;

/// Dirty pages, passing inodes and pages that were read ahead in vain are slow to leave. With less
/// room than this for them, they push out the pages in use.
pub(crate) const SLACK_BYTES: u64 = 8 * MIB;
/// A writer that outruns its disk is killed if it has much less cache than this, beside as much that
/// cannot be evicted.
pub(crate) const WRITE_BACK_BYTES: u64 = 32 * MIB;
/// The least margin of a writer. How much is dirty at once varies from run to run, and what does not
/// fit pushes out the program's own code.
pub(crate) const WRITER_MARGIN_BYTES: u64 = 6 * MIB;
/// A dentry, an inode and their parts of a directory and of the inode table, on ext4 and x86-64.
pub(crate) const NAME_BYTES: u64 = 1792;
/// A tmpfs inode and its dentry, which stay as long as the file does. tmpfs reckons with this figure.
pub(crate) const TMPFS_INODE_BYTES: u64 = 1024;
/// A page's entry in a page table or in the index of the page cache, rounded up.
pub(crate) const INDEX_BYTES: u64 = 10;

/// A cgroup whose peak is this near its limit has been reclaiming.
pub(crate) const AT_LIMIT_SHARE: f64 = 0.95;
/// Between two looks a footprint has the corner of a loop if its slope falls this little on both
/// sides, against its fall across them. A loop gives 0, and uniform access 0.6.
pub(crate) const CORNER_SLOPE_RATIO: f64 = 0.3;
