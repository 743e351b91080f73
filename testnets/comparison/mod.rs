//! The generated worlds on real sockets, with dnsfit beside four other resolvers.

mod one_world;
mod score;
mod sockets;

use std::{
    process::{ExitCode, Stdio},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::Duration,
};

use score::Score;

use crate::harness::sandbox;

pub use one_world::compare;

const USUAL_COUNT: u64 = 200;
/// They mostly wait.
const WORLDS_AT_ONCE: u32 = 32;
/// Starting five resolvers takes a core for about this long.
const STAGGER: Duration = Duration::from_millis(700);

/// Within a sandbox.
pub fn print_one(seed: u64) {
    println!("{}", serde_json::to_string(&compare(seed)).unwrap());
}

fn in_own_sandbox(seed: u64) -> Score {
    let mut command = sandbox::command(&["world".into(), seed.to_string()]);
    let output = command.stderr(Stdio::inherit()).output().expect("unshare should start");
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| Score {
        differences: vec![format!("world {seed} did not run to its end")],
        ..Score::default()
    })
}

/// Fails if dnsfit is wrong anywhere, or differs from two peers that agree.
pub fn run(arguments: &[&str]) -> ExitCode {
    let number = |index: usize| {
        Some(arguments.get(index)?.parse().expect("usage: testnets/run worlds [COUNT [FIRST]]"))
    };
    let (count, first) = (number(0).unwrap_or(USUAL_COUNT), number(1).unwrap_or(0));
    let next = AtomicU64::new(first);
    let work = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        let scores = seeds.take_while(|&seed| seed < first + count).map(in_own_sandbox);
        scores
            .inspect(|score| score.differences.iter().for_each(|line| eprintln!("{line}")))
            .sum::<Score>()
    };
    let total: Score = thread::scope(|scope| {
        let workers: Vec<_> = (0..WORLDS_AT_ONCE.min(count as u32))
            .map(|turn| {
                scope.spawn(move || {
                    thread::sleep(STAGGER * turn);
                    work()
                })
            })
            .collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    });
    total.print();
    ExitCode::from(u8::from(!total.differences.is_empty()))
}
