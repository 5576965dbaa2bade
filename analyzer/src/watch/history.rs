//! Frames to look back through, in bounded memory.

use super::frame::Frame;
use std::collections::VecDeque;

/// The rows of all frames together. One takes about 3 KiB.
const MOST_ROWS: usize = 10_000;
/// However many workloads there are.
const FEWEST_FRAMES: usize = 12;

/// Oldest first. A live one forgets its oldest frames; that of a recording keeps its whole length,
/// and thins out.
#[derive(Debug)]
pub struct History {
    frames: VecDeque<Frame>,
    is_live: bool,
    stride: u64,
}

impl History {
    /// An empty one.
    pub fn new(is_live: bool) -> Self {
        Self {
            frames: VecDeque::new(),
            is_live,
            stride: 1,
        }
    }

    /// The frames that it has kept.
    pub fn frames(&self) -> &VecDeque<Frame> {
        &self.frames
    }

    /// How many epochs the next frame should stand for.
    pub fn stride(&self) -> u64 {
        self.stride
    }

    /// A frame that begins when the last one did takes its place.
    pub fn push(&mut self, frame: Frame) {
        let start = |frame: &Frame| (frame.recording, frame.time.start);
        (self.frames).pop_back_if(|last| start(last) == start(&frame));
        self.frames.push_back(frame);
        let rows: usize = self.frames.iter().map(|it| it.rows.len().max(1)).sum();
        if rows <= MOST_ROWS || self.frames.len() <= FEWEST_FRAMES {
            return;
        }
        if self.is_live {
            self.frames.pop_front();
            return;
        }
        self.stride *= 2;
        let newest = self.frames.pop_back();
        let mut frames = std::mem::take(&mut self.frames).into_iter();
        while let Some(first) = frames.next() {
            let second = frames.next().filter(|it| is_as_bad(it, &first));
            self.frames.push_back(second.unwrap_or(first));
        }
        self.frames.extend(newest);
    }

    /// Where the frame with the worst trouble is, if any has trouble.
    pub fn worst(&self) -> Option<usize> {
        let frames = self.frames.iter().enumerate();
        let (at, frame) = frames.reduce(|a, b| if is_as_bad(a.1, b.1) { a } else { b })?;
        frame.rows.first()?.state.is_trouble().then_some(at)
    }
}

fn is_as_bad(frame: &Frame, other: &Frame) -> bool {
    match (frame.rows.first(), other.rows.first()) {
        (Some(own), Some(other)) => own.by_trouble(other).is_le(),
        (_, other) => other.is_none(),
    }
}
