//! When epochs end. Deadlines lie on a fixed grid, so that the time spent sampling never adds up.
//!
//! Every time here is measured from the start of the recording.

use std::time::Duration;

/// A sample is late when it misses its deadline by more than this part of an epoch.
const LATE_DIVISOR: u32 = 10;

/// At this niceness a thread gets 29 times the share of an ordinary one.
const NICENESS: i32 = -15;

/// Among a hundred busy processes, an ordinary one misses its deadlines by seconds, and keeps a
/// memory map locked while it waits for its turn. So this thread takes a higher priority, unless
/// the user has chosen one. Call it after forking the command, which would inherit it.
pub fn go_first() {
    // SAFETY: neither call takes a pointer. Without CAP_SYS_NICE the second fails, which is no harm.
    unsafe {
        if libc::getpriority(libc::PRIO_PROCESS, 0) == 0 {
            libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS);
        }
    }
}

pub struct Schedule {
    epoch: Duration,
    /// When the epoch in progress should end.
    due: Duration,
    /// When it can end: later than `due` if the previous sample ran past that.
    wake: Duration,
}

impl Schedule {
    pub fn starting_at(start: Duration, epoch: Duration) -> Self {
        Self {
            epoch,
            due: start + epoch,
            wake: start + epoch,
        }
    }

    pub fn wake(&self) -> Duration {
        self.wake
    }

    /// By how much a sample that begins now is late, if it counts as late.
    pub fn lateness(&self, now: Duration) -> Option<Duration> {
        Some(now.saturating_sub(self.due)).filter(|&late| late > self.epoch / LATE_DIVISOR)
    }

    /// Moves on after a sample. Missed deadlines are skipped: catching up would make slivers of
    /// epochs, in which every page looks idle.
    pub fn advance(&mut self, began: Duration, ended: Duration) {
        self.due = self.first_deadline_from(began + self.epoch / 2);
        self.wake = self.first_deadline_from(ended);
    }

    /// Lets the epoch that has just begun take the time of so many.
    pub fn stretch(&mut self, epochs: u32) {
        self.due += self.epoch * (epochs - 1);
        self.wake = self.wake.max(self.due);
    }

    fn first_deadline_from(&self, time: Duration) -> Duration {
        let epoch = self.epoch.as_nanos();
        let steps = time.saturating_sub(self.due).as_nanos().div_ceil(epoch);
        self.due + Duration::from_nanos((steps * epoch) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    #[test]
    fn sampling_time_does_not_shift_deadlines() {
        let mut schedule = Schedule::starting_at(ms(0), ms(1000));
        for epoch in 1..100 {
            assert_eq!(schedule.wake(), ms(epoch * 1000));
            let began = schedule.wake() + ms(30);
            assert_eq!(schedule.lateness(began), None);
            schedule.advance(began, began + ms(700));
        }
    }

    #[test]
    fn a_stall_makes_one_late_epoch_and_no_sliver() {
        let mut schedule = Schedule::starting_at(ms(0), ms(1000));
        assert_eq!(schedule.lateness(ms(3900)), Some(ms(2900)));
        schedule.advance(ms(3900), ms(3910));
        assert_eq!(schedule.wake(), ms(5000));
        assert_eq!(schedule.lateness(ms(5000)), None);
    }

    #[test]
    fn a_sample_longer_than_an_epoch_makes_the_next_late() {
        let mut schedule = Schedule::starting_at(ms(0), ms(1000));
        schedule.advance(ms(1000), ms(2300));
        assert_eq!(schedule.wake(), ms(3000));
        assert_eq!(schedule.lateness(ms(3000)), Some(ms(1000)));
    }
}
