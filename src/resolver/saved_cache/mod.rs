//! Keeps the cache over a restart, for `--save-cache`.

mod format;

use std::{
    fs::{self, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
    time::{Duration, Instant, UNIX_EPOCH},
};

#[cfg(fuzzing)]
pub use format::take_answer;

use super::{
    service::Service,
    stack::ActiveConfig,
    stages::{
        cache::{CacheEntry, CacheKey},
        dns64::Dns64,
        filter::RebindProtection,
    },
};
use crate::{
    input::{Server, printable_path},
    wire::{Class, Name, PackedAnswer, Question, RecordType, Response, TtlAdjustment},
};

const FILE_NAME: &str = "cache";
/// While it is written. A fixed name lets the next start find what a crash has left.
const UNFINISHED_FILE_NAME: &str = "cache.new";
/// A file is no larger than its cache, but the cache may have been made smaller since.
const MOST_SHRINKAGE: u64 = 4;

/// Why the saved cache is not used.
#[derive(Debug, thiserror::Error)]
enum RestoreError {
    #[error(transparent)]
    Read(#[from] io::Error),
    #[error(transparent)]
    Unusable(#[from] format::Unusable),
    #[error("it is not a file of this user's alone")]
    NotPrivate,
    #[error("it is far larger than the cache")]
    TooLarge,
}

/// All that decides what the answer for any name is. Local names and block lists are applied name by name.
fn settings_text(active: &ActiveConfig, from_system: &[Server]) -> String {
    let settings = &active.settings;
    let server = |server: &Server| {
        let tls =
            server.scheme.encryption().map(|encryption| encryption.url(server.address.port()));
        format!(
            "{} {} {}",
            server.address,
            tls.unwrap_or_default(),
            settings.servers.signer(Some(server.address))
        )
    };
    let mut lines: Vec<_> = from_system.iter().map(server).collect();
    lines.sort();
    for zone in settings.all_zones() {
        let named = zone.named.iter().map(|named| {
            format!("{} {}", named.encryption.url(named.port), settings.servers.signer(None))
        });
        lines.extend(
            [format!("forward {}", zone.name)]
                .into_iter()
                .chain(zone.servers.iter().map(server))
                .chain(named),
        );
    }
    lines
        .extend(settings.stubs.iter().map(|stub| format!("stub {} {:?}", stub.zone, stub.servers)));
    let hints =
        settings.recursion.iter().flat_map(|recursion| recursion.iteration.hints.addresses());
    lines.extend(hints.map(|address| format!("root {address}")));
    let of_root = settings.recursion.iter().map(|recursion| recursion.iteration.allows_local);
    lines.extend(
        of_root
            .chain(settings.stubs.iter().map(|stub| stub.allows_local))
            .map(|allows| format!("local servers {allows}")),
    );
    lines.extend(settings.validation.iter().map(|validation| {
        format!("{} aggressive {}", validation.anchors.to_text(), validation.is_aggressive)
    }));
    lines.extend(settings.rebind_protection.iter().map(RebindProtection::to_text));
    lines.extend(settings.dns64.iter().map(Dns64::to_text));
    lines.push(format!("min-ttl {}", settings.cache.min_ttl));
    lines.join("\n")
}

/// Whether the answer owes nothing to local names or block lists, and they have nothing to say of it.
fn is_portable(active: &ActiveConfig, question: &Question, answer: &PackedAnswer) -> bool {
    let is_ours = |name: &Name| {
        active.local_names.bears_on(name)
            || active.blocking.as_ref().is_some_and(|blocking| blocking.blocks(name))
    };
    // DNS64 makes the answer for a reverse name from that for another.
    let is_derived = active.settings.dns64.is_some() && question.kind == RecordType::PTR;
    question.class == Class::IN
        && answer.filtering().is_none()
        && !is_derived
        && !answer.involves(is_ours)
}

/// `None` once it has expired. A part of a second counts as a whole one, so that no TTL grows.
fn aged(answer: &PackedAnswer, age: Duration) -> Option<Response> {
    let seconds = u32::try_from(age.as_millis().div_ceil(1000)).ok()?;
    (seconds < answer.lifetime()).then(|| answer.unpack(TtlAdjustment::Aged(seconds)))
}

fn unix_now() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// `from_system` are the upstreams that resolv.conf has named.
pub fn save(service: &Service, from_system: &[Server], directory: &Path) {
    let (active, now) = (service.active(), Instant::now());
    let answers = service.cache.store.all().filter_map(|(asked, entry)| {
        let response = is_portable(&active, &asked.question, &entry.answer)
            .then(|| aged(&entry.answer, entry.age(now)))??;
        Some((asked, response))
    });
    let (settings, room) = (settings_text(&active, from_system), active.settings.cache.size);
    let bytes = format::encode(&settings, unix_now(), answers, room);
    let unfinished = directory.join(UNFINISHED_FILE_NAME);
    let write = || {
        let _ = fs::remove_file(&unfinished);
        let mut file =
            OpenOptions::new().write(true).create_new(true).mode(0o600).open(&unfinished)?;
        file.write_all(&bytes).and_then(|()| fs::rename(&unfinished, directory.join(FILE_NAME)))
    };
    if let Err(error) = write() {
        let _ = fs::remove_file(&unfinished);
        tracing::warn!("cannot save the cache in {}: {error}", printable_path(directory));
    }
}

fn read_into(
    service: &Service,
    from_system: &[Server],
    path: &Path,
) -> Result<usize, RestoreError> {
    let (active, now) = (service.active(), Instant::now());
    let file = OpenOptions::new()
        .read(true)
        .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
        .open(path)?;
    let (metadata, policy) = (file.metadata()?, &active.settings.cache);
    if !metadata.is_file()
        || metadata.uid() != nix::unistd::geteuid().as_raw()
        || metadata.mode() & 0o022 != 0
    {
        return Err(RestoreError::NotPrivate);
    }
    if metadata.len() > policy.size.saturating_mul(MOST_SHRINKAGE) {
        return Err(RestoreError::TooLarge);
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    file.take(metadata.len()).read_to_end(&mut bytes)?;
    let (elapsed, answers) =
        format::decode(&bytes, &settings_text(&active, from_system), unix_now())?;
    let restored = answers.filter_map(|(asked, response)| {
        let pack = |response| PackedAnswer::pack(&asked.question, &response, policy.max_ttl);
        let answer = pack(aged(&pack(response)?, elapsed)?)?;
        let (store, key) = (&service.cache.store, CacheKey::for_question(&asked));
        // If it has had to wait for the upstreams, there may be a newer answer.
        (is_portable(&active, &asked.question, &answer) && store.get(&key).is_none())
            .then(|| store.store(&key, &CacheEntry::new(answer, now)))
    });
    Ok(restored.count())
}

pub fn restore(service: &Service, from_system: &[Server], directory: &Path) {
    let path = directory.join(FILE_NAME);
    match read_into(service, from_system, &path) {
        Ok(count) => tracing::info!("answers restored from the saved cache: {count}"),
        Err(RestoreError::Read(error)) if error.kind() == io::ErrorKind::NotFound => {}
        Err(cause) => {
            tracing::warn!("starting without the saved cache {}: {cause}", printable_path(&path))
        }
    }
}

/// So that what is flushed from now on cannot come back after a crash.
pub fn discard(service: &Service, directory: &Path) {
    for path in [FILE_NAME, UNFINISHED_FILE_NAME].map(|name| directory.join(name)) {
        let mut start = [0; format::MAGIC.len()];
        // Without the setting, only a file that is plainly ours is touched.
        let is_ours = service.active().settings.saves_cache
            || path.is_file()
                && fs::File::open(&path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
                && start == format::MAGIC;
        if is_ours {
            let _ = fs::remove_file(path);
        }
    }
}
