//! The state directory. No trouble with it stops the resolver, and nothing in it is destroyed.

use std::{
    env,
    fs::{self, File, TryLockError},
    io,
    net::SocketAddr,
    os::unix::net::UnixListener,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use tokio::{task::JoinHandle, time::timeout};

use super::{
    StatusSnapshot, flush, socket,
    state_file::{self, FILE_NAME},
};
use crate::{
    input::{printable_path, saved::StateError},
    net::control,
    upstream::{SavedPath, Timestamp},
};

/// Upstreams, past and present, that the file has room for.
const MAX_PATHS: usize = 768;
/// Counters alone are not worth wearing out flash memory for.
const COUNTER_INTERVAL: Duration = Duration::from_secs(600);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// Why nothing may be saved in a directory.
#[derive(Debug, thiserror::Error)]
enum DirectoryError {
    #[error(transparent)]
    Open(#[from] io::Error),
    #[error("{FILE_NAME} is damaged, and cannot be moved: {0}")]
    SetAside(io::Error),
    #[error("{FILE_NAME} is left as it is: {0}")]
    State(StateError),
    #[error("another dnsfit uses it")]
    Taken,
}

/// systemd's state directory, or else the XDG one.
pub fn default_state_dir() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| Path::new(value).is_absolute());
    let from_systemd = variable("STATE_DIRECTORY").and_then(|list| env::split_paths(&list).next());
    let xdg = variable("XDG_STATE_HOME").map(PathBuf::from);
    let xdg = xdg.or_else(|| Some(Path::new(&variable("HOME")?).join(".local/state")));
    from_systemd.or(xdg.map(|base| base.join("dnsfit")))
}

/// Where the state is saved, and when it was.
#[derive(Default)]
pub struct StateDirectory {
    given: Option<PathBuf>,
    /// `None` if nothing may be saved.
    directory: Option<PathBuf>,
    /// The directory, open and locked against a second resolver.
    lock: Option<File>,
    paths: Vec<SavedPath>,
    /// How many of `paths` were upstreams at the last save.
    present: usize,
    next_save: Option<Instant>,
    writing: Option<JoinHandle<io::Result<()>>>,
    is_failing: bool,
    are_root_keys_failing: bool,
}

impl StateDirectory {
    pub fn open(directory: Option<&Path>) -> Self {
        let mut state_directory = Self { given: directory.map(Path::to_owned), ..Self::default() };
        let result = match directory {
            Some(directory) => state_directory
                .attach(directory)
                .map_err(|cause| format!("{}: {cause}", printable_path(directory))),
            None => Err("there is no state directory".into()),
        };
        if let Err(cause) = result {
            tracing::warn!(
                "state will not be saved: {cause}; choose another place with --state-dir"
            );
        }
        state_directory
    }

    fn attach(&mut self, directory: &Path) -> Result<(), DirectoryError> {
        let handle = fs::create_dir_all(directory).and_then(|()| File::open(directory));
        let handle = handle?;
        // Some file systems have no locks, which is no reason to save nothing.
        let is_taken = matches!(handle.try_lock(), Err(TryLockError::WouldBlock));
        self.lock = (!is_taken).then_some(handle);
        match state_file::read(directory) {
            Ok(state) => self.paths = state.paths,
            Err(StateError::Missing) => {}
            Err(damage @ StateError::Damaged(_)) if !is_taken => {
                let kept = set_aside(directory, FILE_NAME).map_err(DirectoryError::SetAside)?;
                tracing::warn!(
                    "starting without saved state: {damage}; the file is kept as {}",
                    printable_path(&kept)
                );
            }
            Err(unusable) => return Err(DirectoryError::State(unusable)),
        }
        if is_taken {
            return Err(DirectoryError::Taken);
        }
        self.directory = Some(directory.to_owned());
        Ok(())
    }

    /// The sockets for `dnsfit status` and `dnsfit flush`.
    pub fn listeners(&mut self) -> Option<[UnixListener; 2]> {
        let directory = self.lock.as_ref()?;
        let bind = || {
            Ok([
                control::bind(directory, socket::SOCKET_NAME)?,
                control::bind(directory, flush::SOCKET_NAME)?,
            ])
        };
        let error: io::Error = match bind() {
            Ok(listeners) => return Some(listeners),
            Err(error) => error,
        };
        // The files will fare no better, and one warning is enough.
        self.is_failing = matches!(
            error.kind(),
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem
        );
        match self.given.as_deref().filter(|_| self.is_failing) {
            Some(path) => tracing::warn!(
                "cannot save state in {}: {error}; `dnsfit status` and `dnsfit flush` will not work either. \
                 Make it writable, or choose another place with --state-dir",
                printable_path(path)
            ),
            None => tracing::warn!(
                "`dnsfit flush` will not work, and `dnsfit status` will show saved state only: {error}"
            ),
        }
        None
    }

    /// Whether a write is under way, or is to be tried again.
    pub fn has_work(&self) -> bool {
        self.writing.is_some() || self.directory.is_some() && self.is_failing
    }

    pub fn for_reading(&self) -> Option<&PathBuf> {
        self.given.as_ref()
    }

    /// `None` if another resolver uses it.
    pub fn for_writing(&self) -> Option<&PathBuf> {
        self.given.as_ref().filter(|_| self.lock.is_some())
    }

    pub fn saved(&self, server: SocketAddr) -> Option<&SavedPath> {
        self.paths.iter().find(|path| path.server == server)
    }

    /// Starts a write in the background if one is called for.
    pub fn save_if_changed(
        &mut self,
        paths: Vec<SavedPath>,
        take: impl FnOnce() -> StatusSnapshot,
    ) {
        if let Some(writing) = &mut self.writing {
            let Some(result) = writing.now_or_never() else { return };
            self.writing = None;
            self.note(result.unwrap_or_else(|error| Err(error.into())));
        }
        let gist =
            |path: &SavedPath| (path.server, path.known, path.route, path.since.unix_seconds());
        let is_same = paths.iter().map(gist).eq(self.paths.iter().take(self.present).map(gist));
        if self.next_save.is_none_or(|at| at <= Instant::now()) || !is_same && !self.is_failing {
            self.save(take(), paths);
        }
    }

    fn save(&mut self, snapshot: StatusSnapshot, mut paths: Vec<SavedPath>) {
        self.present = paths.len();
        self.paths.retain(|former| paths.iter().all(|path| path.server != former.server));
        paths.append(&mut self.paths);
        paths.truncate(MAX_PATHS);
        self.paths = paths.clone();
        self.next_save = Some(Instant::now() + COUNTER_INTERVAL);
        if let Some(directory) = self.directory.clone() {
            self.writing = Some(tokio::task::spawn_blocking(move || {
                state_file::write(&directory, snapshot, paths)
            }));
        }
    }

    fn note(&mut self, result: io::Result<()>) {
        self.log_change(&result, self.are_root_keys_failing);
        self.is_failing = result.is_err();
        if self.is_failing {
            self.next_save = Some(Instant::now() + RETRY_INTERVAL);
        }
    }

    pub fn on_root_keys_saved(&mut self, result: io::Result<()>) {
        self.log_change(&result, self.is_failing);
        self.are_root_keys_failing = result.is_err();
    }

    /// The two files share one warning.
    fn log_change(&self, result: &io::Result<()>, is_other_failing: bool) {
        let directory = || self.given.as_deref().map(printable_path).unwrap_or_default();
        match (result, self.is_failing || self.are_root_keys_failing) {
            (Err(error), false) => {
                tracing::warn!("cannot save state in {}: {error}; will keep trying", directory())
            }
            (Ok(()), true) if !is_other_failing => {
                tracing::info!("state is saved in {} again", directory())
            }
            _ => {}
        }
    }

    pub async fn close(mut self, (snapshot, paths): (StatusSnapshot, Vec<SavedPath>)) {
        if self.finish_writing().await {
            self.save(snapshot, paths);
            self.finish_writing().await;
        }
        for name in [socket::SOCKET_NAME, flush::SOCKET_NAME] {
            self.lock.as_ref().inspect(|directory| control::unbind(directory, name));
        }
    }

    /// False if the disk hangs.
    async fn finish_writing(&mut self) -> bool {
        let Some(writing) = self.writing.take() else { return true };
        let Ok(Ok(result)) = timeout(CLOSE_TIMEOUT, writing).await else { return false };
        self.note(result);
        true
    }
}

pub fn set_aside(directory: &Path, name: &str) -> io::Result<PathBuf> {
    let stamp = Timestamp::now().unix_seconds();
    let mut names = (stamp..).map(|number| directory.join(format!("{name}.damaged-{number}")));
    let free =
        names.find(|name| name.symlink_metadata().is_err()).ok_or(io::ErrorKind::AlreadyExists)?;
    fs::rename(directory.join(name), &free).map(|()| free)
}
