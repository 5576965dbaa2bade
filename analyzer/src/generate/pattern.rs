//! Reference strings written out, with nested loops: `1 { 2 3 4 }10 5w`.

use crate::{Error, Result};

const DEEPEST: usize = 64;

#[derive(Clone, Copy, Debug)]
enum Token {
    Page {
        number: u64,
        write: bool,
    },
    Open,
    /// Ends the loop whose body starts at `body`.
    Close {
        body: usize,
        times: u64,
    },
}

/// Page numbers separated by spaces or commas. `{ ... }N` repeats N times, and `w` after a number
/// makes the reference a write.
#[derive(Clone, Debug)]
pub struct Pattern {
    tokens: Vec<Token>,
    len: u64,
}

impl Pattern {
    /// Reads a pattern. A mistake in it is an [`Error::Usage`].
    pub fn parse(text: &str) -> Result<Self> {
        let spaced = text
            .replace('{', " { ")
            .replace('}', " } ")
            .replace(',', " ");
        let mut items = spaced.split_whitespace().zip(1..);
        let invalid = |nth: usize, problem: &str| {
            Error::Usage(format!(
                "item {nth} of the reference string: {problem}; write it like \"1 {{ 2 3w 4 }}10 5\""
            ))
        };
        let mut tokens = Vec::new();
        // For each open loop: its body's start, its item, and the references before it.
        let mut open: Vec<(usize, usize, u64)> = Vec::new();
        let mut len = 0u64;
        while let Some((item, nth)) = items.next() {
            if item == "{" {
                if open.len() == DEEPEST {
                    return Err(invalid(nth, &format!("loops nest at most {DEEPEST} deep")));
                }
                tokens.push(Token::Open);
                open.push((tokens.len(), nth, std::mem::take(&mut len)));
            } else if item == "}" {
                let (body, _, before) = open
                    .pop()
                    .ok_or_else(|| invalid(nth, "this } closes no loop"))?;
                let times = items
                    .next()
                    .and_then(|(count, _)| count.parse().ok())
                    .filter(|&n| n > 0 && len > 0);
                let times = times
                    .ok_or_else(|| invalid(nth, "a loop needs pages, and a count of 1 or more"))?;
                tokens.push(Token::Close { body, times });
                len = len.saturating_mul(times).saturating_add(before);
            } else {
                let digits = item.strip_suffix(['w', 'W']).unwrap_or(item);
                let number = digits
                    .parse()
                    .map_err(|_| invalid(nth, &format!("{item:?} is no page number")))?;
                tokens.push(Token::Page {
                    number,
                    write: digits != item,
                });
                len = len.saturating_add(1);
            }
        }
        match open.pop() {
            Some((_, nth, _)) => Err(invalid(nth, "this { is never closed")),
            None if len == 0 => Err(invalid(1, "there are no pages")),
            None => Ok(Self { tokens, len }),
        }
    }

    /// How many references it stands for, or `u64::MAX` if more.
    pub fn references(&self) -> u64 {
        self.len
    }

    /// Each reference: its page, and whether it is a write.
    pub fn expand(self) -> impl Iterator<Item = (u64, bool)> {
        let mut next = 0;
        let mut rounds: Vec<u64> = Vec::new();
        std::iter::from_fn(move || {
            loop {
                next += 1;
                match *self.tokens.get(next - 1)? {
                    Token::Page { number, write } => return Some((number, write)),
                    Token::Open => rounds.push(1),
                    Token::Close { body, times } => {
                        let round = rounds.pop()?;
                        if round < times {
                            rounds.push(round + 1);
                            next = body;
                        }
                    }
                }
            }
        })
    }

    /// The references as blocks of a trace.
    pub fn into_blocks(self) -> impl Iterator<Item = pagetrail_formats::Block> {
        super::strings::blocks(self.expand().fuse())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_loops_expand() {
        let pattern = Pattern::parse("1,{2 {3w}2}2 4").unwrap();
        assert_eq!(pattern.references(), 8);
        let (pages, writes): (Vec<_>, Vec<_>) = pattern.expand().unzip();
        assert_eq!(pages, [1, 2, 3, 3, 2, 3, 3, 4]);
        assert_eq!(
            writes,
            pages.iter().map(|&page| page == 3).collect::<Vec<_>>()
        );
    }

    #[test]
    fn mistakes_name_their_place() {
        let error = |text: &str| Pattern::parse(text).unwrap_err().to_string();
        assert!(
            error("1 { 2").starts_with("item 2 of the reference string: this { is never closed")
        );
        assert!(error("1 }3").contains("closes no loop"));
        assert!(error("{ 1 }").contains("a count"));
        assert!(error("1 x").contains("\"x\" is no page number"));
        assert!(error(&"{".repeat(65)).contains("at most 64 deep"));
    }
}
