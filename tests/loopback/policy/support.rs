//! An upstream with aliases and private addresses, and a resolver with files beside its config.

use std::{fs, sync::Arc};

use crate::support::*;

/// `to.NAME` is an alias of NAME, and `cut.NAME` one without its target's records. Names with
/// `private` in them have 10.0.0.1, and all others 198.18.0.1.
pub fn upstream() -> Mock {
    Mock::start(|query| {
        let (mut reply, mut name) = (query.reply(0), query.name.as_str());
        while let Some((step @ ("to" | "cut"), target)) = name.split_once('.') {
            reply = reply.with(0, name, CNAME, 300, &wire_name(target));
            if step == "cut" {
                return reply.send();
            }
            name = target;
        }
        let address = if name.contains("private") { [10, 0, 0, 1] } else { [198, 18, 0, 1] };
        if query.kind == A { reply.with(0, name, A, 300, &address) } else { reply.with_soa(60) }
            .send()
    })
}

pub fn start_with_files(upstream: &Mock, files: &[(&str, &str)], rest: &str) -> Resolver {
    let home = Arc::new(tempfile::tempdir().unwrap());
    files.iter().for_each(|(name, text)| fs::write(home.path().join(name), text).unwrap());
    Resolver::start_in(home, &config(&[upstream], &format!("probe = false\n{rest}")), dnsfit())
}

/// The response code, then the data of the answer.
pub fn gist(resolver: &Resolver, name: &str) -> String {
    let got = resolver.get(name);
    [vec![got.rcode().to_string()], got.data()].concat().join(" ")
}
