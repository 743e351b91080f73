//! Tells the format of each line, so that lists which were joined read as their parts do.

use std::net::IpAddr;

use super::{
    adblock, resolvers,
    rpz::PolicyZone,
    rule::{Action, BlockRule, Scope, Unusable},
};

/// Lists that are meant to replace a hosts file begin with these, and with names such as `ip6-loopback`.
const OWN_NAMES: [&str; 5] =
    ["localhost", "localhost.localdomain", "local", "broadcasthost", "0.0.0.0"];
/// Rules that hide parts of a page begin like comments.
const COSMETIC_MARKS: [&str; 4] = ["##", "#@#", "#?#", "#$#"];

/// What the lines so far say of the bare words in a file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Context {
    #[default]
    Start,
    Plain,
    /// After one of Adblock's comments, `.gif` and `_ad.png` are parts of URLs.
    Adblock,
    /// After Adblock's heading, so is `ads.js`.
    ForBrowsers,
    /// What a failed download leaves. None of it is a rule.
    WebPage,
}

/// Reads one list, a line at a time.
#[derive(Default)]
pub struct BlockListReader {
    context: Context,
    zone: PolicyZone,
}

/// A `#` that follows a name directly begins a cosmetic rule or a port.
fn without_comment(line: &str) -> &str {
    let mut marks = (0..line.len()).filter(|&at| matches!(line.as_bytes()[at], b'#' | b';' | b'!'));
    let start = marks.find(|&at| line[..at].ends_with(char::is_whitespace));
    line[..start.unwrap_or(line.len())].trim_end()
}

fn is_address(word: &str) -> bool {
    let address = word.split_once('%').map_or(word, |(address, _)| address);
    word == "0" || address.parse::<IpAddr>().is_ok()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

fn is_adblock_heading(line: &str) -> bool {
    line.to_ascii_lowercase().starts_with("[adblock")
}

impl Context {
    fn after(self, line: &str) -> Self {
        match (self, line.as_bytes()) {
            (Self::WebPage, _) | (_, []) => self,
            (Self::Start, [b'<' | b'{', ..]) => Self::WebPage,
            (_, [b'[', ..]) if is_adblock_heading(line) => Self::ForBrowsers,
            (Self::Start | Self::Plain, [b'!', ..]) => Self::Adblock,
            // Lists in the other formats begin with such comments.
            (Self::Start, _) | (_, [b'#', b' ', ..]) => Self::Plain,
            _ => self,
        }
    }
}

impl BlockListReader {
    /// Hands each of the line's rules to `emit`. A comment has none.
    pub fn read(&mut self, raw: &str, mut emit: impl FnMut(BlockRule)) -> Result<(), Unusable> {
        let line = raw.trim();
        if self.zone.continues_record(raw) {
            return Ok(());
        }
        if let Some(rule) = self.zone.wildcard_of_last(raw) {
            emit(rule);
            return Ok(());
        }
        self.context = self.context.after(line);
        match line.as_bytes() {
            [_, ..] if self.context == Context::WebPage => return Err(Unusable),
            [b'#', ..]
                if self.context == Context::ForBrowsers
                    && COSMETIC_MARKS.iter().any(|mark| line.starts_with(mark)) =>
            {
                return Err(Unusable);
            }
            [] | [b'#' | b';' | b'!', ..] => return Ok(()),
            [b'[', ..] if is_adblock_heading(line) => return Ok(()),
            [b'$', ..] => return self.zone.directive(line),
            _ => {}
        }
        let line = without_comment(line);
        if line.starts_with('|') || line.starts_with("@@") {
            return adblock::rule(line).map(emit);
        }
        let mark = line.bytes().position(|byte| matches!(byte, b'=' | b':'));
        match mark.map(|at| (line[..at].trim_end(), line[at + 1..].trim_start())) {
            Some((option @ ("address" | "server" | "local"), value)) if !value.is_empty() => {
                return resolvers::dnsmasq(option, value, &mut emit);
            }
            Some(("server", _)) => return Ok(()),
            Some(("local-zone", value)) => return resolvers::unbound_zone(value).map(emit),
            Some(("local-data", value)) => return resolvers::unbound_data(value).map(emit),
            _ => {}
        }
        match line.split_once(char::is_whitespace) {
            Some((first, names)) if is_address(first) => hosts_line(names, emit),
            Some(_) if let Some(record) = self.zone.record(raw) => {
                record?.into_iter().for_each(emit);
                Ok(())
            }
            _ if self.context == Context::ForBrowsers => Err(Unusable),
            _ if self.context == Context::Adblock && line.starts_with(['.', '_', '-']) => {
                Err(Unusable)
            }
            // A line of prose may have a domain in it.
            _ => {
                let rules = words(line).map(plain_domain).collect::<Result<Vec<_>, _>>()?;
                rules.into_iter().for_each(emit);
                Ok(())
            }
        }
    }
}

fn hosts_line(names: &str, mut emit: impl FnMut(BlockRule)) -> Result<(), Unusable> {
    let is_own =
        |name: &&str| OWN_NAMES.contains(name) || name.starts_with("ip6-") && !name.contains('.');
    let mut result = Ok(());
    for name in
        words(names.split(['#', ';']).next().unwrap_or_default()).filter(|name| !is_own(name))
    {
        let rule = match name.starts_with("*.") {
            true => plain_domain(name),
            false => BlockRule::new(name, Scope::Name, Action::NameError),
        };
        result = result.and(rule.map(&mut emit));
    }
    result
}

fn plain_domain(word: &str) -> Result<BlockRule, Unusable> {
    // One stray word must not block a top-level domain.
    let dotted = || {
        Some(word.strip_prefix('.').unwrap_or(word))
            .filter(|name| name.trim_end_matches('.').contains('.'))
    };
    let domain = word.strip_prefix("*.").or_else(dotted).ok_or(Unusable)?;
    BlockRule::new(domain, Scope::NameAndBelow, Action::NameError)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A word for each rule, and `?` for each line that is unusable.
    fn read(text: &str) -> String {
        let (mut reader, mut found) = (BlockListReader::default(), Vec::new());
        for line in text.lines() {
            let result = reader.read(line, |BlockRule { name, scope, action }| {
                let mark = ["", "*.", "+"][scope as usize];
                found.push(match action {
                    Action::NameError => format!("{mark}{name}"),
                    Action::LocalData(kind, ttl, _) => format!("{mark}{name}={kind}/{ttl}"),
                    action => format!("{mark}{name}={action:?}"),
                });
            });
            found.extend(result.err().map(|Unusable| "?".into()));
        }
        found.join(" ")
    }

    #[test]
    fn plain_and_hosts_lines_block_what_they_name() {
        assert_eq!(
            read("# c\nA.test.\n*.b.test # d\n.c.test\n*.zip\nbücher.test"),
            "+a.test +b.test +c.test +zip +xn--bcher-kva.test"
        );
        assert_eq!(
            read(
                "127.0.0.1 localhost\n::1 ip6-loopback\nfe80::1%lo0 localhost\n0.0.0.0 0.0.0.0\n0.0.0.0\ta.test b.test#c\n:: c.test a..b"
            ),
            "a.test b.test c.test ?"
        );
    }

    #[test]
    fn nothing_is_guessed() {
        for line in [
            "com",
            "192.0.2.1",
            "192.0.2.0/24",
            "see example.org",
            "<a href=example.org>",
            "https://example.org/ads",
            "example.org/ads",
            "example.org##.banner",
            "example.org,example.net#@#.banner",
            "ads*.example.org",
            "||example.org",
            "||example.org/ads^",
            "||example.org^$third-party",
            "||192.0.2.1^",
            "||*^",
            "/ads?\\.example/",
            "server=/example.org/192.0.2.1",
            "address=/#/",
            "local-zone: \".\" static",
            "local-data: \"example.org MX 1 a\"",
            "32.1.2.0.192.rpz-ip CNAME .",
            "example.org CNAME rpz-tcp-only.",
            "$INCLUDE other",
        ] {
            assert_eq!(read(line), "?", "{line}");
        }
    }

    #[test]
    fn adblock_rules_on_whole_domains_apply() {
        assert_eq!(
            read(
                "[Adblock Plus 2.0]\n! c\n||a.test^\n@@||b.a.test^|\n||*.c.test^$important\n|d.test^\nads.js\n##.ad"
            ),
            "+a.test +b.a.test=Exception *.c.test=ImportantBlock d.test ? ?"
        );
        assert_eq!(
            read("[Adblock]\nx.test#$#.ad a { b: url(c;d) }\n||a.test^\n# Mine\nb.test"),
            "? +a.test +b.test"
        );
        assert_eq!(read("! Title: Base\n.co.uk\n_200x250.png\na.test"), "? ? +a.test");
        assert_eq!(
            read("||a.test|\n@@||b.test\n@@|c.test|\n@@||d.test^$document\n||e.test^$document"),
            "+a.test +b.test=Exception c.test=Exception +d.test=Exception ?"
        );
        assert_eq!(read("\n<html>\nlists.example\n# x"), "? ? ?");
        assert_eq!(read("@ SOA a. b. ( 1 2 3 4 5\na.test CNAME ."), "a.test");
    }

    #[test]
    fn dnsmasqs_and_unbounds_lines_apply() {
        assert_eq!(
            read(
                "address=/a.test/b.test/#\nlocal=/.c.test/ # x\naddress=/d.test/::\nserver=/e.a.test/#"
            ),
            "+a.test +b.test +c.test +d.test +e.a.test=Passthru"
        );
        assert_eq!(
            read(
                "server:\n local-zone: \"a.test.\" always_null\nlocal-data: 'b.test 60 IN A 0.0.0.0'"
            ),
            "+a.test +b.test"
        );
    }

    #[test]
    fn a_policy_zone_says_what_is_done() {
        let zone = "$TTL 1m\n@ IN SOA a. b. ( 1 ; serial\n 2 3\n 4 5 )\n  NS a.\na.test CNAME .\n*.a.test 5 IN CNAME *.\n\
                    b.test CNAME rpz-passthru. ; ok\nc.test A 192.0.2.1\n\tAAAA ::1\nd.test cname rpz-drop.";
        assert_eq!(
            read(zone),
            "a.test *.a.test=NoData b.test=Passthru c.test=A/60 c.test=AAAA/60 d.test=Drop"
        );
        assert_eq!(
            read("a.test CNAME .\n*.a.test CNAME .\n A 192.0.2.1\n*.*.a.test CNAME ."),
            "a.test *.a.test *.a.test=A/300 ?"
        );
        let transferred =
            "RPZ.x. 1 IN SOA a. b. 1 2 3 4 5\na.test.rpz.x. 1 IN CNAME .\nb.test. CNAME .";
        assert_eq!(read(transferred), "a.test ?");
        assert_eq!(
            read("$ORIGIN .\nrpz SOA a. b. 1 2 3 4 5\n$ORIGIN test.rpz.\na CNAME .\n* CNAME ."),
            "a.test *.test"
        );
    }
}
