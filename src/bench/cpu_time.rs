//! Reads a process's CPU time. The benchmarks in testnets/ include this file too.

use std::{fs, io, time::Duration};

/// The CPU time that the living threads of a process have used.
pub fn cpu_time(pid: u32) -> io::Result<Duration> {
    let tasks = fs::read_dir(format!("/proc/{pid}/task"))
        .map_err(|error| io::Error::other(format!("cannot watch process {pid}: {error}")))?;
    let nanos = tasks.flatten().filter_map(|task| {
        fs::read_to_string(task.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<u64>()
            .ok()
    });
    Ok(Duration::from_nanos(nanos.sum()))
}
