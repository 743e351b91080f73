//! A link with exact delay and seeded loss: two TUN devices, and threads between them.

use std::{
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tun_tap::{Iface, Mode};

#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
    /// UDP datagrams and TCP segments that start a DNS query.
    pub queries: u64,
}

struct Direction {
    delay: Duration,
    loss: f64,
    rng: StdRng,
    traffic: Traffic,
}

pub struct Relay([Arc<Mutex<Direction>>; 2]);

impl Relay {
    /// Makes the devices `near` and `far`. They pass all at once until [`Self::impair`].
    pub fn start(near: &str, far: &str) -> Self {
        let [near, far] =
            [near, far].map(|name| Arc::new(Iface::without_packet_info(name, Mode::Tun).unwrap()));
        Self([(near.clone(), far.clone()), (far, near)].map(|(from, to)| carry(from, to)))
    }

    /// Each way. This also resets the counts.
    pub fn impair(&self, delay: Duration, loss: f64, seed: u64) {
        for (direction, seed) in self.0.iter().zip(2 * seed..) {
            *direction.lock() = Direction {
                delay,
                loss,
                rng: StdRng::seed_from_u64(seed),
                traffic: Traffic::default(),
            };
        }
    }

    /// What was offered to the link: from the client, and to it.
    pub fn traffic(&self) -> [Traffic; 2] {
        [0, 1].map(|index| self.0[index].lock().traffic)
    }
}

fn carry(from: Arc<Iface>, to: Arc<Iface>) -> Arc<Mutex<Direction>> {
    let direction = Direction {
        delay: Duration::ZERO,
        loss: 0.0,
        rng: StdRng::seed_from_u64(0),
        traffic: Traffic::default(),
    };
    let direction = Arc::new(Mutex::new(direction));
    let (shared, (queue, queued)) =
        (direction.clone(), mpsc::sync_channel::<(Instant, Vec<u8>)>(4096));
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(len) = from.recv(&mut buffer) {
            let Direction { delay, loss, rng, traffic } = &mut *shared.lock();
            traffic.packets += 1;
            traffic.bytes += len as u64;
            traffic.queries += u64::from(starts_query(&buffer[..len]));
            if !rng.random_bool(*loss) {
                let _ = queue.try_send((Instant::now() + *delay, buffer[..len].to_vec()));
            }
        }
    });
    thread::spawn(move || {
        for (due, packet) in queued {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to.send(&packet);
        }
    });
    direction
}

/// For IPv4, which the benchmarks use.
fn starts_query(packet: &[u8]) -> bool {
    match packet {
        [0x45, _, _, _, _, _, high, 0, _, protocol, rest @ ..]
            if high & 0x1f == 0 && rest.len() > 22 =>
        {
            let transport = &rest[10..];
            let has_payload = *protocol == 17
                || *protocol == 6 && transport.len() > usize::from(transport[12] >> 4) * 4;
            has_payload && transport[2..4] == [0, 53]
        }
        _ => false,
    }
}
