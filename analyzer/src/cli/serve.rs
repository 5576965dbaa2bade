//! `serve`

use super::advise::AssumptionArgs;
use super::handover::{flag, flags};
use super::input::{parse_time, shown};
use super::recorder::{DAEMON_FOLDER, Recorder, TargetArgs};
use super::{Status, say, warn};
use anyhow::{Context, ensure};
use pagetrail::serve::{Board, Keeper, Store, listen};
use pagetrail_formats::Follower;
use signal_hook::consts::{SIGINT, SIGTERM};
use std::ffi::OsString;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

const PORT: u16 = 9747;

/// Keep each workload's profile for weeks, and serve /metrics to Prometheus
#[derive(clap::Args)]
#[command(after_help = "\
With no target it follows the packaged recorder if that is running, and else records the whole machine.

Examples:
  sudo pagetrail serve
  sudo pagetrail serve --container web --listen 0.0.0.0:9747 --store profiles
  sudo pagetrail advise /var/lib/pagetrail-profiles")]
pub struct Args {
    /// Where to serve /metrics: an IP address and a port, or a port on loopback
    #[arg(long, value_name = "ADDRESS", default_value_t = SocketAddr::from(([127, 0, 0, 1], PORT)), value_parser = parse_address)]
    listen: SocketAddr,
    /// Where to keep the profiles
    #[arg(
        long,
        value_name = "FOLDER",
        default_value = "/var/lib/pagetrail-profiles"
    )]
    store: PathBuf,
    /// How long to keep them
    #[arg(long, value_name = "TIME", default_value = "14d", value_parser = parse_time)]
    keep: Duration,
    /// Read another recorder's file or folder, from where the store ends, and wait for more
    #[arg(long, value_name = "TRACE", conflicts_with_all = ["target", "epoch", "source", "max_cpu"])]
    follow: Option<PathBuf>,
    /// The recorder's time between samples [default: 5s]
    #[arg(long, value_name = "TIME")]
    epoch: Option<OsString>,
    /// The recorder's source of reference bits: auto, idle or pte
    #[arg(long)]
    source: Option<OsString>,
    /// The share of one processor that the recorder may take, or none [default: 1%]
    #[arg(long, value_name = "SHARE")]
    max_cpu: Option<OsString>,
    #[command(flatten)]
    assumptions: AssumptionArgs,
    #[command(flatten)]
    target: TargetArgs,
}

fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let port = |port: u16| SocketAddr::from(([127, 0, 0, 1], port));
    (text
        .parse()
        .map(port)
        .or_else(|_| text.replacen("localhost:", "127.0.0.1:", 1).parse()))
    .map_err(|_| {
        format!("write {PORT} for loopback, or an address like 0.0.0.0:{PORT} or [::]:{PORT}")
    })
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let stop = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())?;
    }
    let listener = TcpListener::bind(args.listen).with_context(|| {
        format!(
            "cannot listen on {}; choose another address with --listen",
            args.listen
        )
    })?;
    let store = Store::open(&args.store).with_context(|| {
        format!(
            "cannot keep profiles in {}; choose another folder with --store",
            shown(&args.store)
        )
    })?;
    let since = store
        .end_unix_ns(None)
        .map(|ns| UNIX_EPOCH + Duration::from_nanos(ns));
    let follower =
        |path: &Path| Follower::new(path, since, stop.clone()).with_context(|| shown(path));

    let mut flags = flags([
        ("epoch", &args.epoch),
        ("source", &args.source),
        ("max-cpu", &args.max_cpu),
    ]);
    let daemon = Path::new(DAEMON_FOLDER);
    let followed = match &args.follow {
        Some(path) => Some((follower(path)?, &**path)),
        None if args.target.is_given() || !flags.is_empty() => None,
        None => (follower(daemon).ok().filter(Follower::is_being_written)).map(|it| (it, daemon)),
    };

    let (address, board) = (listener.local_addr()?, Arc::<Board>::default());
    let announce = |source: &str| {
        listen(listener, board.clone());
        say(format_args!(
            "Serving http://{address}/metrics from {source}. Profiles go to {}.",
            shown(&args.store)
        ));
    };
    let mut keeper = Keeper::new(
        store,
        &args.assumptions.options(),
        args.keep,
        board.clone(),
        warn,
    );
    if let Some((mut follower, path)) = followed {
        announce(&shown(path));
        while let Some(recording) = follower.next_recording().with_context(|| shown(path))? {
            keeper
                .keep(Box::new(recording))
                .with_context(|| shown(path))?;
        }
        while !stop.load(Relaxed) {
            std::thread::sleep(Duration::from_millis(200));
        }
    } else {
        flags.extend(args.max_cpu.is_none().then(|| flag("max-cpu", "1%")));
        let (recorder, trace) = Recorder::start(&args.target, &flags, stop.clone(), say)?;
        announce("a recorder of its own");
        let kept = keeper.keep(Box::new(trace));
        recorder.finish()?;
        kept?;
    }
    ensure!(
        keeper.is_saved(),
        "{} lacks the last of the profiles",
        shown(&args.store)
    );
    Ok(Status::Done)
}
