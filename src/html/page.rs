//! What all pages have: their head, their style, and the account of what they give away.

use std::{collections::BTreeSet, net::IpAddr, time::SystemTime};

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::input::{Server, spelling};

/// If text ever got through unescaped, it still could neither run nor load anything.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

/// The host on which a page is made.
pub struct Origin {
    pub time: SystemTime,
    pub addresses: Vec<IpAddr>,
    /// Its own, and its search domains.
    pub names: Vec<String>,
}

/// One diagnosis.
pub struct Page {
    pub command: &'static str,
    pub headline: String,
    pub body: Markup,
    /// The servers that this host uses, or that its user has named.
    pub servers: Vec<String>,
    /// The names that its user has asked about.
    pub asked: Vec<String>,
}

/// A URL may hold the name of an account.
pub fn in_full(server: &Server) -> String {
    server.scheme.encryption().map_or_else(
        || spelling(server.address),
        |encryption| encryption.url(server.address.port()),
    )
}

/// The names and addresses in some markup, without its tags.
fn words(markup: &str) -> BTreeSet<String> {
    let text = markup.split('<').filter_map(|part| Some(part.split_once('>')?.1));
    let words = text
        .flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric() && !".:-_".contains(c)));
    words.map(|word| word.trim_end_matches('.').to_ascii_lowercase()).collect()
}

fn listed(items: impl IntoIterator<Item = String>) -> String {
    let items = Vec::from_iter(BTreeSet::from_iter(items));
    if items.is_empty() { "None".into() } else { items.join(", ") }
}

impl Page {
    fn disclosure(&self, origin: &Origin) -> Markup {
        let words = words(&html! { p { (self.headline) } (self.body) }.0);
        let has_address = |address: &String| {
            words.iter().any(|word| {
                word.strip_prefix(address.as_str()).is_some_and(|rest| {
                    rest.is_empty() || rest == ":" || address.contains('.') && rest.starts_with(':')
                })
            })
        };
        let has_name = |name: &String| {
            let (name, below) =
                (name.to_ascii_lowercase(), format!(".{}", name.to_ascii_lowercase()));
            !name.is_empty() && words.iter().any(|word| *word == name || word.ends_with(&below))
        };
        let addresses =
            origin.addresses.iter().filter(|own| !own.is_loopback()).map(ToString::to_string);
        html! {
            h2 { "Before you pass this on" }
            p { "This is what the page holds of the host on which it was made." }
            dl {
                dt { "Its addresses" } dd { (listed(addresses.filter(has_address))) }
                dt { "Its names and domains" } dd { (listed(origin.names.iter().filter(|name| has_name(name)).cloned())) }
                dt { "Its name servers" } dd { (listed(self.servers.iter().cloned())) }
                dt { "Names asked about" } dd { (listed(self.asked.iter().cloned())) }
            }
            p.faint { "The text above may also name routers on the way and files that were given to dnsfit, and quote what those servers said or a line of /etc/hosts." }
        }
    }

    pub fn render(&self, origin: &Origin) -> String {
        let time =
            humantime::format_rfc3339_seconds(origin.time.max(SystemTime::UNIX_EPOCH)).to_string();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.headline) }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    h1 { (self.headline) }
                    p.faint { "Found by dnsfit " (self.command) " at " (time.replace('T', " ").replace('Z', " UTC")) "." }
                    main { (self.body) (self.disclosure(origin)) }
                    footer { "dnsfit " (env!("CARGO_PKG_VERSION")) }
                }
            }
        };
        page.0 + "\n"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_page_holds_of_this_host_is_listed_and_text_stays_text() {
        let text = "<script>192.0.2.10: lost from 2001:db8::1. See nas.Corp.test.</script>";
        let page = Page {
            command: "probe",
            headline: text.into(),
            body: html! {},
            servers: Vec::new(),
            asked: Vec::new(),
        };
        let origin = Origin {
            time: SystemTime::UNIX_EPOCH,
            addresses: ["192.0.2.1", "192.0.2.10", "2001:db8::1"]
                .map(|own| own.parse().unwrap())
                .into(),
            names: ["corp.test", "lan", "p", ""].map(String::from).into(),
        };
        let page = page.render(&origin);
        assert!(
            page.contains("<dd>192.0.2.10, 2001:db8::1</dd>")
                && page.contains("<dd>corp.test</dd>"),
            "{page}"
        );
        assert!(!page.contains("<script"));
    }
}
