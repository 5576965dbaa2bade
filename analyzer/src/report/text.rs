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

    /// Cuts out the middle, since a path's end says the most.
    pub fn within(text: &str, most: usize) -> Self {
        let surplus = text.chars().count().saturating_sub(most);
        if surplus == 0 {
            return Self(text.to_owned());
        }
        let (head, tail) = (
            text.chars().take(most / 3),
            text.chars().skip(most / 3 + surplus + 1),
        );
        Self(head.chain(['…']).chain(tail).collect())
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
