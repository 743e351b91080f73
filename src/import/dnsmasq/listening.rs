//! Where dnsmasq listens. It has no list of clients, so that also decides whom it serves.

use std::net::{IpAddr, SocketAddr};

use super::{options::LISTENING, syntax::Config};
use crate::{
    import::draft::{Draft, Outcome, changed, noted},
    wire::DNS_PORT,
};

const ONLY_NEIGHBOURS: &str =
    "clients on the link's own networks are served; name any that come through a router in `allow`";

pub fn convert(config: &Config<'_>, draft: &mut Draft) {
    let port = config.last("port").and_then(|statement| statement.value(0).parse().ok());
    let port = port.filter(|&port| port > 0).unwrap_or(DNS_PORT);
    let has_links =
        config.has("interface") || config.has("except-interface") && !config.has("listen-address");
    let is_bound = config.has("bind-interfaces") || config.has("bind-dynamic");
    let is_chosen = has_links || config.has("listen-address");
    for statement in config.all(&LISTENING) {
        draft.take(statement, |draft| {
            let mut outcome = Outcome::Carried;
            match (statement.key.as_str(), statement.value(0)) {
                ("port", "0") => outcome = changed("dnsmasq answers no DNS with this config, and dnsfit does, on port 53"),
                ("port", value) => outcome = value.parse::<u16>().ok().map(|_| Outcome::Needless("each address has its port"))?,
                ("listen-address", _) => {
                    for address in &statement.values {
                        let address = address.parse::<IpAddr>().ok()?;
                        if address.is_unspecified() && !is_bound {
                            outcome = match has_links {
                                true => Outcome::Needless("dnsmasq serves nobody at this address"),
                                false => changed("left out, since dnsmasq serves nobody at this address unless it binds to it; name a link in `interface` and `allow-interface`"),
                            };
                            continue;
                        }
                        draft.add("listen", SocketAddr::new(address, port));
                        if !address.is_loopback() && config.has("except-interface") {
                            draft.add("allow-interface", "*");
                            outcome = changed("dnsfit listens here whichever link has the address, and serves the networks of all links but the excepted ones");
                        } else if !address.is_loopback() {
                            draft.add("allow", if address.is_ipv4() { "0.0.0.0/0" } else { "::/0" });
                            outcome = noted("as with dnsmasq, every client that reaches this address is served; narrow `allow` to your own networks");
                        }
                    }
                }
                ("interface", _) => {
                    for link in statement.values.iter().filter(|link| !link.is_empty()) {
                        draft.add("interface", format!("{link}@{port}"));
                        if link != "lo" {
                            draft.add("allow-interface", link);
                            outcome = noted(ONLY_NEIGHBOURS);
                        }
                    }
                }
                ("except-interface", _) => {
                    if has_links && !config.has("interface") && !draft.has("interface") {
                        draft.add("interface", format!("*@{port}"));
                        draft.add("allow-interface", "*");
                        outcome = noted(ONLY_NEIGHBOURS);
                    }
                    for link in statement.values.iter().filter(|_| has_links) {
                        draft.add("interface", format!("!{link}"));
                    }
                }
                _ if is_chosen => outcome = Outcome::Needless("dnsmasq ignores it where links or addresses are named"),
                (_, "host") => ["127.0.0.1", "[::1]"].into_iter().for_each(|ip| drop(draft.add("listen", format!("{ip}:{port}")))),
                _ => everywhere(port, draft),
            }
            Some(outcome)
        });
    }
    for statement in config.all(&["except-interface"]) {
        match draft.because(statement).has("allow-interface") {
            true => statement
                .values
                .iter()
                .for_each(|link| drop(draft.add("allow-interface", format!("!{link}")))),
            false if has_links => {}
            false => draft.report(statement, Outcome::Needless("only loopback is listened on")),
        }
    }
    let excepts_loopback = config
        .all(&["except-interface"])
        .any(|statement| statement.values.iter().any(|link| link == "lo"));
    if config.has("interface") && draft.has("listen") && !excepts_loopback {
        draft
            .because("dnsmasq adds loopback to the links that are named.")
            .add("interface", format!("lo@{port}"));
    }
    if let Some(statement) = config
        .last("except-interface")
        .filter(|_| excepts_loopback && !has_links && !draft.has("listen"))
    {
        draft.report(
            statement,
            changed("dnsfit listens on loopback too, unless `listen` names another address"),
        );
    }
    if !is_chosen && !config.has("local-service") {
        let reason = "dnsmasq listens everywhere, and Debian starts it with --local-service";
        everywhere(port, draft.because(format!("{reason}.")));
        draft.report(
            reason,
            noted("clients on this host's own networks are served; name any others in `allow`"),
        );
    }
}

fn everywhere(port: u16, draft: &mut Draft) {
    draft.add("interface", format!("*@{port}"));
    draft.add("allow-interface", "*");
}
