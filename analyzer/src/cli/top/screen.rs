//! The terminal: takes it over, passes keys to the view, and gives it back whatever happens.

use super::draw::Scene;
use super::feed::Feed;
use super::view::View;
use super::words;
use crate::cli::{Status, say, warn};
use anyhow::{Context, Result, anyhow};
use ratatui::crossterm::event::{self, Event, KeyEventKind};
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute, style};
use ratatui::{Terminal, backend::CrosstermBackend};
use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, SystemTime};

/// How often to look for a new frame or a signal.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

static IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// Whether there is a terminal that can show the view.
pub fn is_there() -> bool {
    io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// The terminal is ours until this is dropped, or any thread panics.
struct Taken;

impl Taken {
    fn take() -> io::Result<Self> {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            drop(Self);
            report(panic);
        }));
        terminal::enable_raw_mode()?;
        IS_TAKEN.store(true, Relaxed);
        let taken = Self;
        execute!(io::stdout(), EnterAlternateScreen)?;
        Ok(taken)
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        if IS_TAKEN.swap(false, Relaxed) {
            let _ = terminal::disable_raw_mode();
            let _ = execute!(
                io::stdout(),
                style::ResetColor,
                LeaveAlternateScreen,
                cursor::Show
            );
        }
    }
}

pub fn run(mut feed: Feed) -> Result<Status> {
    #[cfg(unix)]
    use signal_hook::consts::{SIGHUP, SIGQUIT};
    use signal_hook::consts::{SIGINT, SIGTERM};
    for signal in [
        SIGINT,
        SIGTERM,
        #[cfg(unix)]
        SIGHUP,
        #[cfg(unix)]
        SIGQUIT,
    ] {
        signal_hook::flag::register(signal, feed.stop.clone())?;
    }
    let taken = Taken::take().context("cannot use the terminal; give --once for a table")?;
    let shown = show(&mut feed);
    drop(taken);
    feed.stop.store(true, Relaxed);
    drop(feed.recorder.take());
    let mut seen = feed.seen.lock();
    seen.messages.iter().for_each(say);
    (seen.losses.iter()).for_each(|loss| warn(format_args!("{}: {loss}", feed.title)));
    shown.and(seen.failure.take().map_or(Ok(()), Err))?;
    Ok(Status::having_lost(&seen.losses))
}

fn show(feed: &mut Feed) -> Result<()> {
    // Dropping it would panic if the terminal has gone, and `Taken` shows the cursor again.
    let mut terminal = ManuallyDrop::new(Terminal::new(CrosstermBackend::new(io::stdout()))?);
    // On a terminal that has gone, reading an event never returns.
    let (pass_on, events) = mpsc::channel();
    std::thread::spawn(move || while event::read().is_ok_and(|it| pass_on.send(it).is_ok()) {});
    let has_colour = crate::cli::terminal::has_colour();
    let (mut view, mut scroll, mut drawn) = (View::default(), Default::default(), None);
    while !view.has_quit && !feed.stop.load(Relaxed) {
        if feed.has_ended() {
            let (read, mut seen) = (feed.join(), feed.seen.lock());
            if seen.history.frames().is_empty() {
                return read.and(Err(anyhow!(words::no_epoch(&feed.title))));
            }
            // What led up to a failure is worth a look, so it is told when the user leaves.
            seen.failure = read.err().or(seen.failure.take());
            seen.is_still = true;
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let seen = feed.seen.lock();
        let newest = seen.history.frames().back().map(|frame| frame.time.end);
        let state = Some((newest, seen.is_still, now.as_secs()));
        if std::mem::replace(&mut drawn, state) != state && IS_TAKEN.load(Relaxed) {
            let scene = Scene {
                title: &feed.title,
                seen: &seen,
                view: &view,
                now_ns: feed.is_live.then_some(now.as_nanos() as u64),
                has_colour,
            };
            terminal.autoresize()?;
            scene.draw(&mut terminal.get_frame(), &mut scroll);
            // A terminal that has stopped taking output must not hold up the recorder.
            drop(seen);
            terminal.flush()?;
            terminal.swap_buffers();
            terminal.hide_cursor()?;
        } else {
            drop(seen);
        }
        let first = match events.recv_timeout(POLL_INTERVAL) {
            Err(RecvTimeoutError::Timeout) => continue,
            event => event
                .ok()
                .context("cannot read keys; give --once for a table")?,
        };
        for event in [first].into_iter().chain(events.try_iter()) {
            if let Event::Key(key) = event
                && key.kind != KeyEventKind::Release
            {
                view.press(key, &feed.seen.lock().history);
            }
        }
        drawn = None;
    }
    Ok(())
}
