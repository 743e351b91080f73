//! The command line itself.

use std::{fs, io::Write, process::Stdio};

use crate::support::*;

#[test]
fn wrong_usage_exits_with_2_and_names_the_cause_on_stderr() {
    for (arguments, cause) in [
        ("probe quic://127.0.0.1", "quic:// is not supported"),
        ("probe tls://127.0.0.1 --tls-ca Cargo.toml", "no usable certificate"),
        ("explain a\x1b[2J --resolver 127.0.0.1:9", "control character"),
        ("explain a.test --resolver 127.0.0.1:9 --root-hints /dev/zero", "larger than the limit"),
        ("probe 127.0.0.1:0", "no server can be at"),
        ("probe 127.0.0.1:9 -6", "-4 or -6"),
        ("probe 127.0.0.1:9 --large example.test", "NAME/TYPE"),
        ("probe 127.0.0.1:9 --timeout soon", "not a duration"),
        ("probe 127.0.0.1:9 --plan qiuck", "default, quick, sizes, compliance"),
        ("probe 127.0.0.1:9 --name a\x1b[2J", "control character"),
        ("probe --servers-from /dev/zero", "larger than the limit"),
        ("probe --servers-from /dev/null", "no server to probe"),
        ("serve --check --config /dev/zero", "larger than the limit"),
        ("serve --check --dns64 64:ff9b::/80", "32, 40, 48, 56, 64 or 96"),
        ("status --state-dir /nonexistent", "no resolver is running"),
        ("bench", "<SERVER>"),
        ("probe 127.0.0.1:9 --html -", "give --html a file name"),
        (
            "cga generate --prefix 2001:db8::/48 --identity /nonexistent/id",
            "no IPv6 prefix of 64 bits",
        ),
        (
            "cga generate --prefix 2001:db8::/64 --identity /nonexistent/id",
            "cannot write /nonexistent/id",
        ),
        ("cga verify 2001:db8::1 xyz", "not hexadecimal"),
        ("cga update a.test --identity Cargo.toml --server ::1", "is no identity"),
        ("cga update a.test --identity /dev/zero --server ::1", "larger than the limit"),
        (
            "cga update a.test --identity tests/formats/cga-identity-1.json --server 127.0.0.1:9",
            "must be IPv6",
        ),
        ("cga announce a.test --identity x --interface nonesuch0", "no interface"),
        ("cga list --state-dir /nonexistent", "has no cga-names.json"),
    ] {
        let ran = run(arguments);
        assert_eq!((ran.status, ran.stdout.as_str()), (2, ""), "{arguments}");
        assert!(
            ran.stderr.contains(cause) && !ran.stderr.contains('\x1b'),
            "{arguments}: {}",
            ran.stderr
        );
    }
}

#[test]
fn the_config_of_format_version_1_and_the_example_are_valid() {
    for config in ["config-1", "config-1-policy"] {
        assert_eq!(run(&format!("serve --check --config tests/formats/{config}.toml")).status, 0);
    }
    let example = fs::read_to_string("packaging/dnsfit.toml").unwrap();
    let directory = tempfile::tempdir().unwrap();
    let uncommented = example
        .replace("\n#", "\n")
        .replace("\n ", "\n# ")
        .replace("/etc/dnsfit/upstream.key", "example.key")
        .replace("/etc/dnsfit/ads.txt", "/etc/hosts");
    fs::write(directory.path().join("config"), uncommented).unwrap();
    fs::copy("tests/formats/example.key", directory.path().join("example.key")).unwrap();
    let ran = run(&format!("serve --check --config {}/config", directory.path().display()));
    assert_eq!(ran.status, 0, "{}", ran.stderr);
}

#[test]
fn a_list_in_utf_16_with_a_bad_line_is_read_from_standard_input() {
    let (first, second) = (Mock::good(), Mock::good());
    let text = format!(
        "\u{feff}# résolveurs\r\n127.0.0.1#{} ; one\r\n300.0.0.1\r\n\t@{}",
        first.address.port(),
        second.address
    );
    let mut command = dnsfit();
    command
        .args(["probe", "--json", "--servers-from", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(&text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    let ran = Ran::from(child.wait_with_output().unwrap());
    assert_eq!((ran.status, ran.json()["servers"].as_array().unwrap().len()), (0, 2));
    assert!(ran.stderr.contains("line 3: skipped"), "{}", ran.stderr);
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let server = Mock::good().address.to_string();
    for format in ["-v", "--json", "--jsonl"] {
        let (_, writer) = std::io::pipe().unwrap();
        let ran =
            Ran::from(dnsfit().args(["probe", &server, format]).stdout(writer).output().unwrap());
        assert_eq!((ran.status, ran.stderr.as_str()), (0, ""));
    }
}

#[test]
fn colour_is_off_in_a_pipe_and_under_no_color() {
    let server = Mock::good().address.to_string();
    let has_colour = |variables: &[&str]| {
        let output = dnsfit()
            .args(["probe", &server])
            .envs(variables.iter().map(|name| (name, "1")))
            .output();
        output.unwrap().stdout.contains(&0x1b)
    };
    assert_eq!(
        [&[][..], &["CLICOLOR_FORCE"], &["CLICOLOR_FORCE", "NO_COLOR"]].map(has_colour),
        [false, true, false]
    );
}

#[test]
fn each_command_has_examples() {
    for command in
        ["", "explain", "probe", "serve", "status", "flush", "demo", "responder", "bench", "cga"]
    {
        assert!(
            run(&format!("{command} --help")).stdout.contains("Examples:\n  dnsfit "),
            "{command}"
        );
    }
}

#[test]
fn the_schema_in_the_manual_is_the_one_that_the_types_give() {
    let directory = tempfile::tempdir().unwrap();
    run(&format!("generate {}", directory.path().display()));
    let generated = fs::read_to_string(directory.path().join("report.schema.json")).unwrap();
    assert!(generated == include_str!("../../docs/report.schema.json"), "see CONTRIBUTING.md");
    let generated = fs::read_to_string(directory.path().join("explain.schema.json")).unwrap();
    assert!(generated == include_str!("../../docs/explain.schema.json"), "see CONTRIBUTING.md");
}
