//! The words for private memory whose purpose shows in the layout of its address space.

/// An object of such memory is named `PROGRAM [WORDS]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Region {
    /// Executable, as a just-in-time compiler's output is.
    Code,
    /// One of the heaps that glibc gives to threads.
    Arena,
    /// The part in use of a large range that was set aside.
    Reservation,
    /// Where HotSpot keeps Java's objects.
    JavaHeap,
    /// Where it keeps classes.
    Metaspace,
    /// Where Node keeps JavaScript's objects.
    V8Heap,
    /// Where Go keeps objects and the stacks of goroutines.
    GoHeap,
}

impl Region {
    /// Every region.
    pub const ALL: &[Self] = &[
        Self::Code,
        Self::Arena,
        Self::Reservation,
        Self::JavaHeap,
        Self::Metaspace,
        Self::V8Heap,
        Self::GoHeap,
    ];

    /// The words between the brackets.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Code => "compiled code",
            Self::Arena => "malloc arena",
            Self::Reservation => "large reservation",
            Self::JavaHeap => "Java heap",
            Self::Metaspace => "metaspace",
            Self::V8Heap => "V8 heap",
            Self::GoHeap => "Go heap",
        }
    }

    /// The region that these words stand for.
    pub fn named(words: &[u8]) -> Option<Self> {
        (Self::ALL.iter().copied()).find(|region| region.as_str().as_bytes() == words)
    }

    /// The program and the words of a name like `python3 [heap]`, whatever the words are.
    pub fn split(name: &[u8]) -> Option<(&[u8], &[u8])> {
        let inner = name.strip_suffix(b"]")?;
        let at = inner.windows(2).position(|pair| pair == b" [")?;
        Some((&inner[..at], &inner[at + 2..]))
    }
}
