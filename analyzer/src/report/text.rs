//! Text for the page.

use serde::Serialize;

/// Text of bounded length. With the sections' caps on rows, this is what bounds the page's size.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(super) struct Text(String);

impl Text {
    /// Text from the trace that there may be a thousand of.
    pub fn name(text: &str) -> Self {
        Self::within(text, 140)
    }

    /// `None` if it is too long: a command that lost its middle would be another command.
    pub fn whole(text: &str) -> Option<Self> {
        Some(Self::from(text)).filter(|shown| shown.0 == text)
    }

    /// At most so many characters of it.
    pub fn within(text: &str, most: usize) -> Self {
        Self(crate::words::elide(text, most, |_| 1))
    }
}

impl std::fmt::Display for Text {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl<T: AsRef<str>> From<T> for Text {
    fn from(text: T) -> Self {
        Self::within(text.as_ref(), 900)
    }
}
