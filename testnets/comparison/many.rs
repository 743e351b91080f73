//! Runs many worlds at once, each in a sandbox of its own.

use std::{
    iter::Sum,
    process::{ExitCode, Stdio},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
    time::Duration,
};

use serde::{Serialize, de::DeserializeOwned};

use super::{diagnoses::Diagnoses, score::Score};
use crate::harness::sandbox;

/// Starting five resolvers takes a core for about this long.
const STAGGER: Duration = Duration::from_millis(700);

/// What is done in each world, and in how many.
struct Run {
    task: &'static str,
    usual_count: u64,
    /// They mostly wait.
    at_once: u32,
}

/// Within a sandbox.
pub fn print_one(result: impl Serialize) {
    println!("{}", serde_json::to_string(&result).unwrap());
}

impl Run {
    /// `arguments` are the count and the first seed. `report` sees each result as it comes.
    fn total<T: DeserializeOwned + Sum + Send>(&self, arguments: &[&str], report: fn(&T)) -> T {
        let number = |index: usize| {
            Some(arguments.get(index)?.parse().expect("give a count, and perhaps the first seed"))
        };
        let (count, first) = (number(0).unwrap_or(self.usual_count), number(1).unwrap_or(0));
        let next = AtomicU64::new(first);
        let in_own_sandbox = |seed: u64| {
            let mut command = sandbox::command(&[self.task.into(), seed.to_string()]);
            let output = command.stderr(Stdio::inherit()).output().expect("unshare should start");
            serde_json::from_slice(&output.stdout)
                .unwrap_or_else(|_| panic!("world {seed} did not run to its end"))
        };
        let work = |turn| {
            thread::sleep(STAGGER * turn);
            let seeds = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            seeds
                .take_while(|&seed| seed < first + count)
                .map(in_own_sandbox)
                .inspect(report)
                .sum::<T>()
        };
        thread::scope(|scope| {
            let turns = 0..self.at_once.min(count as u32);
            let workers: Vec<_> = turns.map(|turn| scope.spawn(move || work(turn))).collect();
            workers.into_iter().map(|worker| worker.join().unwrap()).sum()
        })
    }
}

/// Fails if dnsfit is wrong anywhere, or lacks an answer on which two peers agree.
pub fn run_worlds(arguments: &[&str]) -> ExitCode {
    let run = Run { task: "world", usual_count: 200, at_once: 32 };
    let total = run.total(arguments, |score: &Score| {
        score.differences.iter().for_each(|line| eprintln!("{line}"))
    });
    total.print();
    ExitCode::from(u8::from(!total.differences.is_empty()))
}

/// Fails if any explanation names a fault that is not there.
pub fn run_diagnoses(arguments: &[&str]) -> ExitCode {
    let run = Run { task: "diagnosis", usual_count: 100, at_once: 16 };
    let total =
        run.total(arguments, |one: &Diagnoses| one.mistakes().for_each(|line| eprintln!("{line}")));
    total.print();
    ExitCode::from(u8::from(total.mistakes().next().is_some()))
}
