//! What becomes of single lines. `testnets/checks/switching/` holds the results to the real programs.

use std::path::{Path, PathBuf};

use super::{Disk, Imported, Outcome, ReadError, import};

/// Each file's path and text. The first is the one to import.
struct Memory<'a>(&'a [(&'a str, &'a str)]);

impl Disk for Memory<'_> {
    fn read(&self, path: &Path) -> Result<String, ReadError> {
        Ok(self
            .0
            .iter()
            .find(|(known, _)| path == Path::new(known))
            .ok_or("it is missing")?
            .1
            .into())
    }

    fn matching(&self, pattern: &Path) -> Result<Vec<PathBuf>, ReadError> {
        Ok(self.entries(pattern.parent().unwrap()).unwrap_or_default())
    }

    fn entries(&self, directory: &Path) -> Option<Vec<PathBuf>> {
        let paths = self.0.iter().map(|(path, _)| PathBuf::from(path));
        Some(paths.filter(|path| path.parent() == Some(directory)).collect::<Vec<_>>())
            .filter(|paths| !paths.is_empty())
    }
}

fn imported(texts: &[(&str, &str)]) -> (toml::Table, Imported) {
    let imported = import(Path::new(texts[0].0), &Memory(texts)).unwrap();
    (imported.config.parse().unwrap(), imported)
}

fn strings(config: &toml::Table, key: &str) -> String {
    let items = config.get(key).and_then(toml::Value::as_array).into_iter().flatten();
    items.map(|item| item.as_str().unwrap()).collect::<Vec<_>>().join(" | ")
}

fn changed_lines(imported: &Imported) -> Vec<usize> {
    let changed =
        imported.reports.iter().filter(|(_, outcome)| matches!(outcome, Outcome::Changed(_)));
    let mut lines: Vec<_> = changed
        .map(|(subject, _)| subject.split([' ', ':']).nth(2).unwrap().parse().unwrap())
        .collect();
    lines.sort_unstable();
    lines
}

#[test]
fn unbounds_syntax_is_read_with_its_includes() {
    let main = "server: port:5335 # c\n\tinterface: ::0 interface: \"192.0.2.1@54\"\ninclude: \"d/*.conf\"\ninclude: main\n";
    let more = "forward-zone:\n name: .\n forward-tls-upstream: yes\n forward-addr: 2001:db8::1@853#dns.test\n\
                server:\n local-data: 'a.lan TXT \"x # y\"'\n private-address: fd00::/8\n private-address:\n fe80::/10";
    let (config, imported) = imported(&[("/e/main", main), ("/e/d/more.conf", more)]);
    assert_eq!(strings(&config, "listen"), "[::]:5335 | 192.0.2.1:54");
    assert_eq!(strings(&config, "upstream"), "tls://[2001:db8::1]:853#dns.test");
    assert_eq!(strings(&config, "record"), "a.lan 3600 TXT \"x # y\"");
    assert_eq!(strings(&config, "private-networks"), "fd00::/8 | fe80::/10");
    assert!(imported.reports.is_empty() && imported.config.contains("/e/d/more.conf, line 6"));
}

#[test]
fn no_protection_is_dropped_and_nobody_more_is_served_in_silence() {
    let text = "server:\n interface: 0.0.0.0@853\n tls-service-key: k\n use-caps-for-id: yes\n ip-ratelimit: 5\n\
                access-control: 10.0.0.0/8 refuse_non_local\n acess-control: x\n private-address: 10.0.0.0/8\n\
                forward-zone:\n name: corp\n forward-addr: 10.0.0.1\nforward-zone:\n name: .\n forward-host: dns.test\nview:\n name: v";
    let (config, imported) = imported(&[("/u", text)]);
    assert_eq!(changed_lines(&imported), [2, 3, 4, 5, 6, 7, 10, 14, 16]);
    assert_eq!(
        (strings(&config, "listen"), strings(&config, "allow")),
        ("127.0.0.1:53 | [::1]:53".into(), String::new())
    );
    assert!(!config.contains_key("recursive") && strings(&config, "local-zone").starts_with(". "));
}

#[test]
fn each_line_is_carried_over_or_accounted_for() {
    let text = "domain=lan\nexpand-hosts\ndhcp-range=10.0.0.9,10.0.0.99\nuser=x\nfilter-AAAA\nserver=/a.test/10.0.0.1#54\n\
                txt-record=t.lan,\"a, \\\"b\\\"\",c # note\nno-such\u{1b}[2J\nserver=/*x.test/10.0.0.1\ninterface=eth0";
    let (config, imported) = imported(&[("/d", text)]);
    assert!((1..=10).all(|line| imported.config.contains(&format!("/d, line {line}:"))));
    assert_eq!(changed_lines(&imported), [5, 8, 9]);
    assert_eq!(strings(&config, "record"), r#"t.lan 0 TXT "a, \"b\"" "c""#);
    assert_eq!(
        [strings(&config, "forward"), strings(&config, "allow-interface")],
        ["a.test=10.0.0.1:54", "eth0"]
    );
    assert_eq!(
        (strings(&config, "leases").as_str(), config["hosts-domain"].as_str()),
        ("/var/lib/misc/dnsmasq.leases", Some("lan"))
    );
}

#[test]
fn a_long_include_of_blocked_names_stays_a_list_unless_it_has_real_addresses() {
    let lines =
        |end: &str| (0..300).map(|n| format!("address=/n{n}.test/{end}\n")).collect::<String>();
    let (ads, hosts) = (lines(""), lines("10.0.0.1"));
    let (config, imported) = imported(&[
        ("/dnsmasq.conf", "conf-dir=/d,.old"),
        ("/d/ads", &ads),
        ("/d/hosts", &hosts),
        ("/d/x.old", "?"),
    ]);
    assert_eq!(
        (strings(&config, "block").as_str(), config["record"].as_array().unwrap().len()),
        ("/d/ads", 600)
    );
    assert!(changed_lines(&imported).is_empty());
}

#[test]
fn what_is_no_such_config_is_refused() {
    for text in [
        "upstream = \"192.0.2.1\"\ninterface = [\"eth0\"]",
        "options { recursion yes; };",
        "include: /missing",
    ] {
        assert!(import(Path::new("/x"), &Memory(&[("/x", text)])).is_err(), "{text}");
    }
}

#[test]
fn includes_keep_their_meaning() {
    let blocked: String = (0..300).map(|n| format!("local-zone: n{n}.test static\n")).collect();
    let main = "forward-zone:\n name: a\n include: up\nforward-zone:\n name: b\n include: up\nremote-control:\ninclude: ads\n\
                access-control: 127.0.0.2 refuse\nlocal-zone: ok.n1.test transparent\nlocal-zone: test transparent\nede: yes";
    let (config, imported) = imported(&[
        ("/main", main),
        ("/up", "forward-addr: 192.0.2.1"),
        ("/ads", &format!("server:\n{blocked}")),
    ]);
    let values = ["forward", "deny", "unblock"].map(|key| strings(&config, key));
    assert_eq!(values, ["a=192.0.2.1 | b=192.0.2.1", "127.0.0.2/32", "ok.n1.test"]);
    assert!(imported.reports.is_empty());
}

#[test]
fn an_excepted_link_is_never_served() {
    for (text, expected) in [
        ("except-interface=eth1\ninterface=eth*", "eth* | !eth1"),
        ("listen-address=0.0.0.0\nbind-dynamic\nexcept-interface=wan", "* | !wan"),
        ("listen-address=0.0.0.0\ninterface=eth0", "eth0"),
    ] {
        let (config, _) = imported(&[("/d", text)]);
        assert_eq!(
            [strings(&config, "allow-interface"), strings(&config, "allow")],
            [expected, ""]
        );
    }
}

#[test]
fn loopback_is_left_out_where_the_original_leaves_it_out() {
    for text in ["server:\ninterface: eth0", "interface=eth0\nexcept-interface=lo\nbind-dynamic"] {
        let (config, imported) = imported(&[("/c", text)]);
        assert_eq!(
            (strings(&config, "interface").as_str(), changed_lines(&imported)),
            ("eth0@53 | !lo", vec![])
        );
    }
}

#[test]
fn a_part_of_a_config_is_not_passed_off_as_the_whole() {
    let files = [("/u/unbound.conf.d/pi-hole.conf", "server:"), ("/u/unbound.conf", "")];
    let reports = imported(&files).1.reports;
    assert!(
        matches!(&reports[0].1, Outcome::Changed(how) if how.ends_with("import /u/unbound.conf"))
    );
}

#[test]
fn what_changes_nothing_is_no_difference() {
    for text in [
        "server:\nmodule-config: iterator\nharden-dnssec-stripped: no\npython:\ndynlib:",
        "server:\nlocal-data: 'localhost A 127.0.0.1'",
        "min-cache-ttl=3600\nmax-cache-ttl=300",
    ] {
        let (config, imported) = imported(&[("/c", text)]);
        assert!(changed_lines(&imported).is_empty() && !config.contains_key("record"), "{text}");
        assert!(config.get("cache").is_none_or(|cache| cache["min-ttl"] == cache["max-ttl"]));
    }
}
