//! A private network namespace, made without privileges.

use std::{fs, io, os::fd::AsRawFd};

use nix::{
    sched::{CloneFlags, unshare},
    unistd::{getegid, geteuid},
};
use socket2::{Domain, Socket, Type};

use super::check;

/// Moves this process, which must have one thread, to a network that has only a loopback
/// interface with the given MTU.
pub fn enter_private_network(mtu: u16) -> io::Result<()> {
    // Root needs no user namespace, which the system may forbid even to it.
    if unshare(CloneFlags::CLONE_NEWNET).is_err() {
        let (user, group) = (geteuid(), getegid());
        unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
    }
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    configure_loopback(&socket, libc::SIOCSIFMTU, |request| {
        request.ifr_ifru.ifru_mtu = mtu.into()
    })?;
    configure_loopback(&socket, libc::SIOCSIFFLAGS, |request| {
        request.ifr_ifru.ifru_flags = libc::IFF_UP as libc::c_short;
    })
}

fn configure_loopback(
    socket: &Socket,
    command: libc::c_ulong,
    fill: impl FnOnce(&mut libc::ifreq),
) -> io::Result<()> {
    // SAFETY: ifreq is plain integers, arrays and pointers, for which all zeros are valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name[..2].copy_from_slice(&b"lo".map(|byte| byte as libc::c_char));
    fill(&mut request);
    // SAFETY: both commands used here read one ifreq, and `request` is one.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), command as _, &raw const request) }).map(drop)
}

/// Leaves this network namespace no memory for reassembly, so the kernel drops every IPv4
/// fragment. Call it only after [`enter_private_network`].
pub fn block_fragments() -> io::Result<()> {
    // The high threshold may not go below the low one, hence the order.
    fs::write("/proc/sys/net/ipv4/ipfrag_low_thresh", "0")?;
    fs::write("/proc/sys/net/ipv4/ipfrag_high_thresh", "0")
}
