//! `--label` and `--labels`.

use super::Transform;
use super::code::CodeMarker;
use super::select::matches_glob;
use pagetrail_formats::{Block, Name, Result, Source};
use std::str::FromStr;

/// A name of the user's for the objects that match a pattern. It is written `PATTERN=NAME`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pattern: String,
    name: Name,
}

impl FromStr for Label {
    /// What to write instead.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.rsplit_once('=').map(|it| (it.0.trim(), it.1.trim())) {
            Some((pattern, name)) if !pattern.is_empty() && !name.is_empty() => Ok(Self {
                pattern: pattern.into(),
                name: name.into(),
            }),
            _ => Err("write PATTERN=NAME, like base/5/16397=orders or '*.sst=tables'"),
        }
    }
}

impl Label {
    /// Whether the pattern is all of `name`, or all that follows one of its slashes.
    fn fits(&self, name: &str) -> bool {
        let mut ends = name.match_indices('/').map(|(at, _)| &name[at + 1..]);
        matches_glob(&self.pattern, name) || ends.any(|end| matches_glob(&self.pattern, end))
    }
}

/// Renames each object by the first label that fits it.
pub struct Relabel {
    labels: Vec<Label>,
    code: CodeMarker,
}

impl Relabel {
    /// Objects that no label fits keep their names.
    pub fn new(labels: Vec<Label>) -> Self {
        let code = CodeMarker::default();
        Self { labels, code }
    }
}

impl Transform for Relabel {
    fn next_block(&mut self, source: &mut dyn Source) -> Result<Option<Block>> {
        let mut block = source.next_block()?;
        if let Some(Block::Epoch(epoch)) = &mut block {
            self.code.mark(epoch);
            for object in &mut epoch.objects {
                let name = object.name.to_string();
                if let Some(label) = self.labels.iter().find(|it| it.fits(&name)) {
                    object.name = label.name.clone();
                }
            }
        }
        Ok(block)
    }
}

#[cfg(test)]
mod tests {
    use super::Label;

    #[test]
    fn a_pattern_fits_whole_parts_of_a_path() {
        let fits = |text: &str| text.parse::<Label>().unwrap().fits("/db/base/5/16397");
        for text in ["base/5/16397=orders", "/db/*=all", "163* = a", "*=a"] {
            assert!(fits(text), "{text}");
        }
        for text in ["base/5/1639=a", "6397=a", "base/5=a"] {
            assert!(!fits(text), "{text}");
        }
    }
}
