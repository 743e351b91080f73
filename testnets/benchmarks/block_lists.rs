//! What a list of two million names costs.

use std::time::{Duration, Instant};

use super::{
    efficiency::{OTHER_CORE, hits, local_upstream, names, start},
    tools::{dnsperf::Load, table::print_header},
};
use crate::harness::{
    files::write,
    process::{shell, wait_at_most},
    software::forwarders::Forwarder,
};

pub fn measure() {
    let (_upstream, asked) = (local_upstream(), names("hits", 5000, "A"));
    print_header(&[
        "Format",
        "File MB",
        "Seconds to start",
        "Peak MB",
        "Peak MB after a change",
        "Slowest hit meanwhile, ms",
        "Hits a CPU second",
    ]);
    println!("| No list | | | | | | {:.0} |", hits(&start(Forwarder::Dnsfit, "", None), &asked));
    for (format, line) in [
        ("Domains", "@\n"),
        ("Hosts", "0.0.0.0 @\n"),
        ("Adblock", "||@^\n"),
        ("Unbound", "local-zone: \"@\" always_nxdomain\n"),
        ("RPZ", "@ CNAME .\n*.@ CNAME .\n"),
    ] {
        let name = |n: u64| {
            format!("tracker-{:x}.metrics{}.example.com", n * 2_654_435_761 % (1 << 32), n % 997)
        };
        let file =
            write("list", &(0..2_000_000).map(|n| line.replace('@', &name(n))).collect::<String>());
        let begun = Instant::now();
        let server = start(Forwarder::Dnsfit, &format!("block = '{file}'"), None);
        let (seconds, loaded, rate) =
            (begun.elapsed().as_secs_f64(), server.memory("VmHWM"), hits(&server, &asked));
        shell(&format!("touch {file}"));
        let slowest = Load::run(OTHER_CORE, &format!("-d {asked} -Q 1000 -l 6")).slowest();
        wait_at_most(Duration::from_secs(30), "it is read again", || {
            server.log().matches("block list").count() == 2
        });
        let size = std::fs::metadata(&file).unwrap().len() as f64 / 1e6;
        let (peak, slowest) = (server.memory("VmHWM"), slowest.as_secs_f64() * 1000.0);
        println!(
            "| {format} | {size:.0} | {seconds:.1} | {loaded:.0} | {peak:.0} | {slowest:.0} | {rate:.0} |"
        );
    }
}
