//! What rules out a number or qualifies it, as data.

use pagetrail_formats::{Exit, Name};

/// Sizes are in bytes.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Finding {
    // These rule out a number.
    Killed {
        kills: u64,
        limit: Option<u64>,
    },
    Unfinished(Exit),
    Leak,
    Idle {
        old_cache: u64,
    },
    UnseenPages {
        caveat: Name,
        is_filtered: bool,
    },
    FewReferences {
        has: u64,
        takes: u64,
    },
    FewEpochs {
        has: u64,
        takes: u64,
    },

    // These qualify it, the gravest first.
    Growing {
        has_ended: bool,
    },
    HidesUse {
        name: Name,
        limit_without: u64,
    },
    Unsettled,
    Unsound {
        code: &'static str,
        windows: u64,
        of: u64,
        is_widened: bool,
    },
    CutOff,
    ShortOfMemory,
    Quiet,
    NoClock,
    Brief,
    EarlierPeak(u64),
    UnknownKinds {
        all: u64,
    },
    OneOffReads(u64),
    EarlierRecordings,
    StaleTlb,
    EverDirty,
    /// The codes of the caveats that say what the recorder gave up.
    Thinned(Vec<&'static str>),
    HiddenPeaks,
    Coarse(f64),
    Late(f64),
    Sampled(f64),
    Folded,
    Unclassified,
    NotLoaded,
}

impl Finding {
    pub fn rules_out_a_number(&self) -> bool {
        matches!(
            self,
            Self::Killed { .. }
                | Self::Unfinished(_)
                | Self::Leak
                | Self::Idle { .. }
                | Self::UnseenPages { .. }
                | Self::FewReferences { .. }
                | Self::FewEpochs { .. }
        )
    }
}
