//! Sleeps until the kernel has news of routes, links or files, so that nothing needs polling.

use std::{
    io,
    os::fd::{AsFd, AsRawFd},
    path::Path,
    time::Duration,
};

use nix::sys::{
    inotify::{AddWatchFlags, InitFlags, Inotify},
    socket::{AddressFamily, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, socket},
    timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags},
};

use super::watched::Signal;

const ROUTE_GROUPS: i32 = libc::RTMGRP_LINK
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV6_ROUTE
    | libc::RTMGRP_IPV4_RULE
    | 1 << (libc::RTNLGRP_IPV6_RULE - 1);

/// Says that something may have changed, but not what.
pub struct Changes {
    files: Inotify,
    timer: TimerFd,
    /// Of routes, of files and of the timer.
    signals: [Signal; 3],
}

impl Changes {
    /// It fails where a sandbox forbids netlink, or the user's share of inotify is used up.
    pub fn new() -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let routes =
            socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        bind(routes.as_raw_fd(), &NetlinkAddr::new(0, ROUTE_GROUPS as u32))?;
        let files = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
        let timer = TimerFd::new(
            ClockId::CLOCK_BOOTTIME,
            TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC,
        )?;
        let signals = [
            Signal::new(routes)?,
            Signal::new(files.as_fd().try_clone_to_owned()?)?,
            Signal::new(timer.as_fd().try_clone_to_owned()?)?,
        ];
        Ok(Self { files, timer, signals })
    }

    /// Drops the news so far, and listens for the next change to each file. It may not exist yet,
    /// or be a link. Returns whether all can be watched.
    pub fn watch<'a>(&self, files: impl IntoIterator<Item = &'a Path>) -> bool {
        use AddWatchFlags as Flags;
        let replaced =
            Flags::IN_CREATE | Flags::IN_MOVED_TO | Flags::IN_MOVED_FROM | Flags::IN_DELETE;
        let rewritten =
            Flags::IN_MODIFY | Flags::IN_ATTRIB | Flags::IN_MOVE_SELF | Flags::IN_DELETE_SELF;
        self.signals.iter().for_each(Signal::clear);
        // Each ends at its first event, so that those on replaced files do not pile up.
        let add =
            |path: &Path, events| self.files.add_watch(path, events | Flags::IN_ONESHOT).is_ok();
        let watch_folder_of = |path: &Path| {
            let mut folders = path
                .ancestors()
                .skip(1)
                .map(|folder| if folder == Path::new("") { Path::new(".") } else { folder });
            folders
                .find(|folder| folder.exists())
                .is_some_and(|folder| add(folder, replaced | Flags::IN_MOVE_SELF))
        };
        let watch_file = |file: &Path| {
            let target = file.read_link().ok().map(|target| file.with_file_name("").join(target));
            let links = file.ancestors().skip(1).filter(|folder| folder.is_symlink());
            (add(file, rewritten) || !file.exists())
                && [file].into_iter().chain(target.as_deref()).chain(links).all(watch_folder_of)
        };
        files.into_iter().map(watch_file).filter(|is_watched| !is_watched).count() == 0
    }

    /// Safe to cancel.
    pub async fn next(&self) {
        let [routes, files, _] = &self.signals;
        tokio::select! {
            () = routes.raised() => {}
            () = files.raised() => {}
        }
    }

    /// Unlike the runtime's timers, this counts the time for which the machine is suspended.
    pub async fn sleep(&self, time: Duration) {
        self.signals[2].clear();
        let _ = self.timer.set(
            Expiration::OneShot(time.max(Duration::from_millis(1)).into()),
            TimerSetTimeFlags::empty(),
        );
        self.signals[2].raised().await;
    }
}
