//! One size in two traces.

/// A size in bytes, before and after; `None` where it is unknown, or the object is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    /// In the first trace.
    pub before: Option<u64>,
    /// In the second.
    pub after: Option<u64>,
}

impl Change {
    /// By how much it grew, where absent counts as nothing.
    pub fn growth(self) -> i128 {
        i128::from(self.after.unwrap_or(0)) - i128::from(self.before.unwrap_or(0))
    }

    /// The growth as a share of the size before.
    pub fn share(self) -> Option<f64> {
        Some(self.growth() as f64 / self.before.filter(|&bytes| bytes > 0)? as f64)
    }
}
