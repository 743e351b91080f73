//! Many datagrams a system call, each answered from the address that it was sent to.

use std::{
    io,
    mem::MaybeUninit,
    net::{IpAddr, SocketAddr},
    os::fd::AsRawFd,
};

use arrayvec::ArrayVec;
use libc::{IPPROTO_IP, IPPROTO_IPV6};
use socket2::Socket;

use super::{
    ancillary::{self, Address, Aligned},
    check,
};

const BATCH: usize = 32;
/// Room for a query that fills a jumbo frame, and then some. Longer ones are cut, so malformed.
const QUERY_SLOT_LEN: usize = 12 * 1024;

type Control = Aligned<64>;
/// Only the places that are used are written, so a lone datagram does not pay for a whole batch.
type Batch<T> = ArrayVec<T, BATCH>;

fn in_batch(header: libc::msghdr) -> libc::mmsghdr {
    libc::mmsghdr { msg_hdr: header, msg_len: 0 }
}

/// A datagram's sender.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub address: SocketAddr,
    /// Our address that it wrote to, where the listener has several.
    local: Option<IpAddr>,
}

/// The datagrams of one system call.
pub struct ReceiveBatch {
    slots: Box<[MaybeUninit<u8>]>,
    slot_len: usize,
    addresses: [Address; BATCH],
    controls: [Control; BATCH],
    arrived: Vec<(usize, Option<Peer>)>,
}

impl ReceiveBatch {
    pub const CAPACITY: usize = BATCH;

    /// For queries.
    pub fn new() -> Box<Self> {
        Self::with_slots_of(QUERY_SLOT_LEN)
    }

    /// They are not cleared, so only the pages that datagrams reach take memory.
    pub fn with_slots_of(slot_len: usize) -> Box<Self> {
        Box::new(Self {
            slots: Box::new_uninit_slice(BATCH * slot_len),
            slot_len,
            addresses: Default::default(),
            controls: Default::default(),
            arrived: Vec::with_capacity(BATCH),
        })
    }

    /// Replaces the content with the datagrams that are waiting, and returns their number.
    pub fn fill(&mut self, socket: &Socket) -> io::Result<usize> {
        self.fill_up_to(socket, BATCH)
    }

    pub fn fill_up_to(&mut self, socket: &Socket, most: usize) -> io::Result<usize> {
        self.arrived.clear();
        let slots = self.slots.chunks_exact_mut(self.slot_len).take(most);
        let mut data = Batch::new();
        data.extend(
            slots.map(|slot| libc::iovec {
                iov_base: slot.as_mut_ptr().cast(),
                iov_len: slot.len(),
            }),
        );
        let mut headers = Batch::new();
        for ((address, data), control) in
            self.addresses.iter_mut().zip(&mut data).zip(&mut self.controls)
        {
            headers.push(in_batch(ancillary::header(&mut address.0, data, &mut control.0)));
        }
        let (descriptor, room) = (socket.as_raw_fd(), headers.len() as _);
        // SAFETY: each header points into `self` and `data`, which outlive the call.
        let count = check(unsafe {
            libc::recvmmsg(descriptor, headers.as_mut_ptr(), room, 0, std::ptr::null_mut())
        })?;
        for (index, header) in headers.iter().enumerate().take(count) {
            let local = destination(ancillary::filled(&self.controls[index].0, &header.msg_hdr));
            let address = ancillary::read_address(&self.addresses[index].0);
            self.arrived
                .push((header.msg_len as usize, address.map(|address| Peer { address, local })));
        }
        Ok(count)
    }

    pub fn datagrams(&self) -> impl Iterator<Item = (&[u8], Peer)> {
        let slots = self.slots.chunks_exact(self.slot_len).zip(&self.arrived);
        slots.filter_map(|(slot, &(len, peer))| {
            // SAFETY: the kernel has written the first `len` bytes of each slot that `arrived` lists.
            Some((unsafe { slot.get(..len)?.assume_init_ref() }, peer?))
        })
    }
}

fn destination(control: &[u8]) -> Option<IpAddr> {
    ancillary::messages(control).find_map(|(level, kind, data)| match (level, kind) {
        // `ipi_spec_dst`, which is a local address even if the datagram was a broadcast.
        (IPPROTO_IP, libc::IP_PKTINFO) => Some(ancillary::field::<4>(data, 4)?.into()),
        (IPPROTO_IPV6, libc::IPV6_PKTINFO) => Some(ancillary::field::<16>(data, 0)?.into()),
        _ => None,
    })
}

/// The buffers behind one outgoing message's header.
struct SendBuffers {
    address: Address,
    control: Control,
    data: libc::iovec,
}

impl SendBuffers {
    fn empty() -> Self {
        let data = ancillary::writable(&mut []);
        Self { address: Address::default(), control: Control::default(), data }
    }

    fn seal(&mut self, bytes: &[u8], peer: Peer) -> libc::msghdr {
        const ANY_INTERFACE: &[u8] = &[0; 4];
        self.data = ancillary::readable(bytes);
        let address_len = ancillary::put_address(&mut self.address, peer.address);
        let control = &mut self.control.0;
        let control_len = match peer.local {
            None => 0,
            Some(IpAddr::V4(ip)) => {
                let info = [ANY_INTERFACE, &ip.octets(), &[0; 4]];
                ancillary::put_message(control, IPPROTO_IP, libc::IP_PKTINFO, &info)
            }
            Some(IpAddr::V6(ip)) => {
                let info = [&ip.octets(), ANY_INTERFACE];
                ancillary::put_message(control, IPPROTO_IPV6, libc::IPV6_PKTINFO, &info)
            }
        };
        ancillary::header(
            &mut self.address.0[..address_len],
            &mut self.data,
            &mut control[..control_len],
        )
    }
}

pub fn send_to_peer(socket: &Socket, bytes: &[u8], peer: Peer) -> io::Result<()> {
    let mut envelope = SendBuffers::empty();
    let header = envelope.seal(bytes, peer);
    // SAFETY: `header` points into `envelope` and `bytes`, which outlive the call.
    check(unsafe { libc::sendmsg(socket.as_raw_fd(), &raw const header, 0) }).map(drop)
}

/// Sends up to [`ReceiveBatch::CAPACITY`] replies. One that the kernel refuses is lost, as any datagram
/// may be, and does not hold up the rest.
pub fn send_batch<'a>(socket: &Socket, replies: impl ExactSizeIterator<Item = (&'a [u8], Peer)>) {
    let (mut envelopes, mut headers) = (Batch::new(), Batch::new());
    envelopes.extend(std::iter::repeat_with(SendBuffers::empty).take(replies.len().min(BATCH)));
    for (envelope, (bytes, peer)) in envelopes.iter_mut().zip(replies) {
        headers.push(in_batch(envelope.seal(bytes, peer)));
    }
    let mut rest = headers.as_mut_slice();
    while !rest.is_empty() {
        // SAFETY: these headers point into `envelopes` and the replies, which outlive the call.
        let sent =
            unsafe { libc::sendmmsg(socket.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0) };
        rest = &mut rest[check(sent).unwrap_or(0).max(1)..];
    }
}

/// Sends up to [`ReceiveBatch::CAPACITY`] datagrams on a connected socket, and stops at an error.
pub fn send_connected<'a>(
    socket: &Socket,
    datagrams: impl Iterator<Item = &'a [u8]>,
) -> io::Result<()> {
    let (mut data, mut headers) = (Batch::new(), Batch::new());
    data.extend(datagrams.take(BATCH).map(ancillary::readable));
    headers.extend(data.iter_mut().map(|data| in_batch(ancillary::header(&mut [], data, &mut []))));
    let (mut rest, mut result, mut is_repeat) = (headers.as_mut_slice(), Ok(()), false);
    while !rest.is_empty() {
        // SAFETY: these headers point into `data` and the datagrams, which outlive the call.
        let sent = check(unsafe {
            libc::sendmmsg(socket.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0)
        });
        // An error may be an earlier datagram's, and must not keep this one or the rest from leaving.
        let done = match sent {
            Ok(sent) => sent.max(1),
            Err(error) => {
                result = Err(error);
                is_repeat.into()
            }
        };
        (is_repeat, rest) = (done == 0, &mut rest[done..]);
    }
    result
}
