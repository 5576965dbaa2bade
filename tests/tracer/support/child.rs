//! A forked process that runs a closure one step at a time.

use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

/// How long anything may take before it is called hung. Nothing passes by waiting.
pub const PATIENCE: Duration = Duration::from_secs(180);

pub struct Child {
    pid: Pid,
    link: UnixStream,
    reaped: bool,
}

impl Child {
    /// Returns once the child has first called the `pause` that it is given.
    pub fn start(work: impl FnOnce(&(dyn Fn() + Sync))) -> Self {
        let child = Self::fork(work);
        child.await_pause();
        child
    }

    /// Runs a child from birth to exit.
    pub fn run(work: impl FnOnce()) -> u32 {
        Self::fork(|_| work()).join()
    }

    fn fork(work: impl FnOnce(&(dyn Fn() + Sync))) -> Self {
        let (link, childs_link) = UnixStream::pair().unwrap();
        link.set_read_timeout(Some(PATIENCE)).unwrap();
        // SAFETY: cases run one at a time on the main thread, and none forks while it has threads.
        if let ForkResult::Parent { child } = unsafe { fork() }.unwrap() {
            return Self {
                pid: child,
                link,
                reaped: false,
            };
        }
        drop(link);
        let pause = || {
            let mut link = &childs_link;
            if link
                .write_all(&[0])
                .and_then(|()| link.read_exact(&mut [0]))
                .is_err()
            {
                exit(1);
            }
        };
        exit(
            catch_unwind(AssertUnwindSafe(|| work(&pause)))
                .is_err()
                .into(),
        )
    }

    pub fn pid(&self) -> u32 {
        self.pid.as_raw() as u32
    }

    pub fn resume(&self) {
        (&self.link).write_all(&[0]).unwrap();
    }

    /// Lets it run to its next pause.
    pub fn step(&self) {
        self.resume();
        self.await_pause();
    }

    /// Lets it run to its end.
    pub fn finish(self) {
        self.resume();
        self.join();
    }

    /// Waits for the process itself; a descendant may go on taking steps.
    pub fn reap(&mut self) -> WaitStatus {
        self.reaped = true;
        waitpid(self.pid, None).unwrap()
    }

    fn join(mut self) -> u32 {
        assert_eq!(self.reap(), WaitStatus::Exited(self.pid, 0));
        self.pid()
    }

    pub fn await_pause(&self) {
        (&self.link)
            .read_exact(&mut [0])
            .expect("the child did not reach its next pause");
    }

    /// Forks again, and goes on only in the grandchild, in a session of its own.
    pub fn daemonize() {
        // SAFETY: as in `fork`.
        if unsafe { fork() }.unwrap().is_parent() {
            exit(0);
        }
        nix::unistd::setsid().unwrap();
    }
}

/// Dropping a child that is still running kills it with SIGKILL.
impl Drop for Child {
    fn drop(&mut self) {
        if !self.reaped {
            let _ = kill(self.pid, Signal::SIGKILL);
            let _ = waitpid(self.pid, None);
        }
    }
}

fn exit(status: i32) -> ! {
    // SAFETY: `_exit` takes no pointer, and skips the clean-up that belongs to the parent.
    unsafe { libc::_exit(status) }
}
