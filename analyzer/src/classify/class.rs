//! The four classes, and the reasons for which a page gets one.

use std::fmt;
use std::ops::{AddAssign, Index};

/// How a page is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    /// Recent use predicts the next.
    LruLike,
    /// Used seldom, but it comes back.
    Periodic,
    /// Gone through once, from front to back.
    Sequential,
    /// Used briefly, then not for a very long time.
    Transient,
}

impl Class {
    /// Every class.
    pub const ALL: [Self; 4] = [
        Self::LruLike,
        Self::Periodic,
        Self::Sequential,
        Self::Transient,
    ];

    /// A stable word for programs, such as `lru-like`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::LruLike => "lru-like",
            Self::Periodic => "periodic",
            Self::Sequential => "sequential",
            Self::Transient => "transient",
        }
    }

    /// A few words for people.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::LruLike => "recent use predicts the next",
            Self::Periodic => "used seldom, but comes back",
            Self::Sequential => "gone through once, front to back",
            Self::Transient => "used briefly, then left",
        }
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The rule that gave a page its class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// In use for a long stretch, or most of the time.
    Hot,
    /// In use for a while, as part of a hot set that moves on.
    Drifting,
    /// Used now and then, at other times than its neighbours.
    Scattered,
    /// First used too near the trace's end to tell.
    Recent,
    /// Comes back with its neighbours.
    Together,
    /// Comes back at a steady period of its own.
    Regular,
    /// Part of a sweep over several epochs.
    Swept,
    /// Read or written in order within an epoch, as the recorder saw.
    Streamed,
    /// Used briefly, and idle since.
    Abandoned,
    /// Used briefly, and freed.
    Freed,
    /// Written over again and again, in order, as a write-ahead log is.
    Logged,
    /// Read once on demand, by a program that seems to keep its own copy.
    Buffered,
}

impl Reason {
    pub(super) const ALL: [Self; 12] = [
        Self::Hot,
        Self::Drifting,
        Self::Scattered,
        Self::Recent,
        Self::Together,
        Self::Regular,
        Self::Swept,
        Self::Streamed,
        Self::Abandoned,
        Self::Freed,
        Self::Logged,
        Self::Buffered,
    ];

    /// The class that follows from it.
    pub fn class(self) -> Class {
        match self {
            Self::Hot | Self::Drifting | Self::Scattered | Self::Recent | Self::Buffered => {
                Class::LruLike
            }
            Self::Together | Self::Regular => Class::Periodic,
            Self::Swept | Self::Streamed | Self::Logged => Class::Sequential,
            Self::Abandoned | Self::Freed => Class::Transient,
        }
    }

    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Hot => "hot",
            Self::Drifting => "drifting",
            Self::Scattered => "scattered",
            Self::Recent => "recent",
            Self::Together => "together",
            Self::Regular => "regular",
            Self::Swept => "swept",
            Self::Streamed => "streamed",
            Self::Abandoned => "abandoned",
            Self::Freed => "freed",
            Self::Logged => "logged",
            Self::Buffered => "buffered",
        }
    }
}

/// How far the trace bears a verdict out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Confidence {
    /// Another class explains the trace as well.
    Low,
    /// The trace is short for this verdict, or many pages disagree.
    Medium,
    /// The trace is long enough to have shown otherwise.
    High,
}

impl Confidence {
    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Medium => "medium",
            Self::High => "high",
        }
    }
}

/// A count of pages for each class: `tally[Class::Periodic]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally([u64; 4]);

impl Tally {
    /// The pages of all classes.
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The class of most pages. A tie goes to the earlier in [`Class::ALL`], which claims less.
    pub fn majority(&self) -> Class {
        let larger = |best: Class, next: Class| if self[next] > self[best] { next } else { best };
        Class::ALL.into_iter().fold(Class::LruLike, larger)
    }

    /// The part of the pages that are of `class`.
    pub fn share(&self, class: Class) -> f64 {
        self[class] as f64 / self.total().max(1) as f64
    }

    pub(crate) fn count(&mut self, class: Class, pages: u64) {
        self.0[class as usize] += pages;
    }
}

impl Index<Class> for Tally {
    type Output = u64;

    fn index(&self, class: Class) -> &u64 {
        &self.0[class as usize]
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        for class in Class::ALL {
            self.count(class, other[class]);
        }
    }
}
