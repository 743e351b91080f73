//! Each run is process 1 of its own process, mount and network namespaces. When it ends, in any
//! way, the kernel removes all that it made. It has no link to the host's network.

use std::{
    env, fs,
    io::Read,
    path::Path,
    process::{Command, ExitCode, Stdio},
    thread,
    time::Duration,
};

use super::{
    V4,
    files::{WORK, write},
    process::shell,
};

pub const INSIDE: &str = "--inside-sandbox";
/// Makes this program the bare UDP echo of the benchmarks.
pub const ECHO: &str = "--echo";
const TEST_TIME_LIMIT: Duration = Duration::from_secs(150);

pub fn command(task: &[String]) -> Command {
    let path = format!("PATH={WORK}/bin:/usr/sbin:/usr/bin:/sbin:/bin");
    let mut command = Command::new(if nix::unistd::geteuid().is_root() { "env" } else { "sudo" });
    command.args([
        &path,
        "unshare",
        "--net",
        "--mount",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
    ]);
    command.arg(env::current_exe().unwrap()).arg(INSIDE).args(task);
    command
}

pub fn run_attached(task: &[String]) -> ExitCode {
    ExitCode::from(command(task).status().expect("unshare should start").code().unwrap_or(1) as u8)
}

/// On failure, returns all that the test printed.
pub fn run_test(name: &str) -> Result<(), String> {
    let mut command = command(&["test".into(), name.into()]);
    let spawned =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.map_err(|error| format!("cannot start unshare: {error}"))?;
    let _lifeline = child.stdin.take();
    let output = child.wait_with_output().map_err(|error| error.to_string())?;
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    if output.status.success() { Ok(()) } else { Err(printed) }
}

/// Ends the sandbox when the test runner has gone, or the test has hung.
pub fn end_with_parent() {
    thread::spawn(|| {
        let _ = std::io::stdin().read(&mut [0]);
        std::process::exit(1);
    });
    thread::spawn(|| {
        thread::sleep(TEST_TIME_LIMIT);
        eprintln!("the test ran out of time");
        std::process::exit(1);
    });
}

/// Gives the sandbox its own /run and resolv.conf, and dnsfit where any user can run it.
pub fn furnish() {
    assert_eq!(std::process::id(), 1, "this must not run outside a sandbox");
    let resolv_conf = fs::canonicalize("/etc/resolv.conf").expect("/etc/resolv.conf should exist");
    shell(&format!(
        "mount -t tmpfs tmpfs /run && mkdir -m 1777 {WORK} && mkdir {WORK}/bin && ip link set lo up"
    ));
    // It may be a link into the /run that was just hidden.
    if resolv_conf.starts_with("/run") {
        fs::create_dir_all(resolv_conf.parent().unwrap()).unwrap();
        fs::write(&resolv_conf, "").unwrap();
    }
    bind(&write("resolv.conf", &format!("nameserver {V4}\n")), &resolv_conf);
    bind(env!("CARGO_BIN_EXE_dnsfit"), Path::new(&write("bin/dnsfit", "")));
    env::set_current_dir(WORK).unwrap();
}

fn bind(source: &str, target: &Path) {
    assert!(Command::new("mount").args(["--bind", source]).arg(target).status().unwrap().success());
}
