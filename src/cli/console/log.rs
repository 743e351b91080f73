//! The resolver's log: one line an event, rate-limited, and never in a lookup's way.

use std::{
    collections::HashMap,
    fmt::{self, Write as _},
    io::Write as _,
    sync::mpsc::{Receiver, SyncSender, sync_channel},
    time::{Duration, Instant, SystemTime},
};

use parking_lot::Mutex;
use tracing::{Event, Level, Metadata, Subscriber, callsite::Identifier, field::Field, span};

use crate::{
    path::rate::{Rate, RateLimiter},
    resolver::{JSON_LOG, TEXT_LOG},
};

/// Lines that wait for a slow reader. Beyond this they are dropped, and counted.
const BACKLOG: usize = 1024;

const WARNINGS: Rate = Rate { burst: 10, interval: Duration::from_secs(10) };
/// Enough for every upstream to change its mode at once.
const NOTICES: Rate = Rate { burst: 256, interval: Duration::from_secs(1) };
const QUERIES: Rate = Rate { burst: 1000, interval: Duration::from_millis(1) };

enum Line {
    Log(String),
    /// It goes to stdout, which then holds nothing else.
    Json(String),
}

/// One for each place in the code that logs.
struct Throttle {
    limiter: RateLimiter,
    dropped: u64,
}

struct Logger {
    lines: SyncSender<Option<Line>>,
    throttles: Mutex<HashMap<Identifier, Throttle>>,
    /// The journal has its own timestamps, and reads priorities from a prefix.
    is_journal: bool,
}

impl Logger {
    fn prefix(&self, is_warning: bool) -> String {
        if self.is_journal {
            return if is_warning { "<4>" } else { "<6>" }.into();
        }
        let time = humantime::format_rfc3339_seconds(SystemTime::now().max(SystemTime::UNIX_EPOCH));
        format!("{time} {}", if is_warning { "warning: " } else { "" })
    }
}

impl Subscriber for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
            && *metadata.level() <= Level::INFO
            && metadata.target().starts_with("dnsfit")
    }

    fn event(&self, event: &Event<'_>) {
        let (metadata, now) = (event.metadata(), Instant::now());
        let is_warning = *metadata.level() <= Level::WARN;
        let rate = match metadata.target() {
            TEXT_LOG | JSON_LOG => QUERIES,
            _ if is_warning => WARNINGS,
            _ => NOTICES,
        };
        let mut throttles = self.throttles.lock();
        let throttle = throttles
            .entry(metadata.callsite())
            .or_insert(Throttle { limiter: RateLimiter::new(now), dropped: 0 });
        let is_sent = throttle.limiter.admits(rate, now) && {
            let mut text = String::new();
            event
                .record(&mut |_: &Field, message: &dyn fmt::Debug| _ = write!(text, "{message:?}"));
            let line = match (metadata.target(), throttle.dropped) {
                (JSON_LOG, 0) => Line::Json(text),
                (JSON_LOG, dropped) => {
                    Line::Json(text.replacen('{', &format!("{{\"left_out\":{dropped},"), 1))
                }
                (_, 0) => Line::Log(self.prefix(is_warning) + &text),
                (_, dropped) => Line::Log(format!(
                    "{}{text} ({dropped} like lines were left out)",
                    self.prefix(is_warning)
                )),
            };
            self.lines.try_send(Some(line)).is_ok()
        };
        throttle.dropped = if is_sent { 0 } else { throttle.dropped + 1 };
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// Dropping it gives the last lines a moment to be written.
pub struct Log {
    lines: SyncSender<Option<Line>>,
    finished: Receiver<()>,
}

pub fn start() -> std::io::Result<Log> {
    let (lines, queued) = sync_channel::<Option<Line>>(BACKLOG);
    let (finish, finished) = sync_channel(1);
    std::thread::Builder::new().name("dnsfit-log".into()).spawn(move || {
        while let Ok(Some(line)) = queued.recv() {
            let _ = match line {
                Line::Log(text) => std::io::stderr().write_all((text + "\n").as_bytes()),
                Line::Json(text) => std::io::stdout().write_all((text + "\n").as_bytes()),
            };
        }
        let _ = finish.send(());
    })?;
    let logger =
        Logger { lines: lines.clone(), throttles: Mutex::default(), is_journal: is_journal() };
    tracing::subscriber::set_global_default(logger).map_err(std::io::Error::other)?;
    Ok(Log { lines, finished })
}

/// The variable is inherited, so systemd has it name the stream that it means.
fn is_journal() -> bool {
    let stream = nix::sys::stat::fstat(std::io::stderr())
        .map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

impl Drop for Log {
    fn drop(&mut self) {
        let _ = self.lines.try_send(None);
        let _ = self.finished.recv_timeout(Duration::from_millis(500));
    }
}
