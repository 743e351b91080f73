//! The pages of `--html`, in Chromium, and the `dig` commands in them.

use std::fs;

use serde_json::{Value, json};

use super::faults::{Fault, FaultyHost};
use crate::{
    checks::{
        list::{Check, checks},
        recursion::explain::{broken_tree, network, system_resolver},
    },
    harness::{
        files::{WORK, write},
        process::{shell, try_shell},
        software::hierarchy::Hierarchy,
    },
};

/// Those of a phone and of a desktop.
const WIDTHS: [u32; 2] = [340, 1100];

pub fn all() -> Vec<Check> {
    checks![
        a_blocked_path_is_drawn_and_dig_shows_it_too,
        a_broken_chain_is_drawn_and_a_servers_text_stays_text
    ]
}

/// What Chromium makes of each page at each width. The pages have no script, so a frame's parent measures them.
fn in_chromium(pages: &[&str]) -> Vec<Value> {
    let frames = pages.iter().flat_map(|page| {
        WIDTHS.map(|width| format!("<iframe src='{page}' width={width} height=800></iframe>"))
    });
    let script = "onload = () => { const seen = [...document.querySelectorAll('iframe')].map(({ contentDocument: page, contentWindow: view }) => ({ \
        overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth, \
        foreign: page.querySelectorAll('script, img, link, iframe, a').length + view.performance.getEntriesByType('resource').length, \
        cause_on_top: page.querySelector('.card.fault dd').getBoundingClientRect().top < 800, \
        marked: page.querySelectorAll('figure .box.fault, figure .link.fault, figure rect.lost').length > 0, \
        text: page.body.innerText })); document.body.textContent = encodeURIComponent(JSON.stringify(seen)).replaceAll('%', '='); }";
    if let Ok(folder) = std::env::var("KEEP_PAGES") {
        shell(&format!("cp {} {folder}", pages.join(" ")));
    }
    let parent = write(
        "parent.html",
        &format!("<body><script>{script}</script>{}", frames.collect::<String>()),
    );
    let dom = shell(&format!(
        "HOME={WORK} timeout 120 chromium --headless --no-sandbox --disable-gpu --disable-background-networking --disable-component-update \
         --no-first-run --host-resolver-rules='MAP * ~NOTFOUND' --allow-file-access-from-files --user-data-dir={WORK}/chromium --dump-dom file://{parent}"
    ));
    let body = dom.split_once("<body>").and_then(|(_, rest)| rest.split_once("</body>")).unwrap().0;
    let mut parts = body.split('=');
    let mut bytes = parts.next().unwrap().as_bytes().to_vec();
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..2], 16).unwrap());
        bytes.extend(part[2..].bytes());
    }
    let seen: Vec<Value> = serde_json::from_slice(&bytes).unwrap();
    for view in &seen {
        let looks =
            ["overflows", "foreign", "cause_on_top", "marked"].map(|field| view[field].clone());
        assert_eq!(looks, [json!(false), json!(0), json!(true), json!(true)], "{view:#}");
    }
    seen
}

/// Runs each command, and returns how many of them are lost, as the page says that they are.
fn repeat_with_dig(view: &Value) -> usize {
    let lines: Vec<_> =
        view["text"].as_str().unwrap().lines().filter(|line| !line.is_empty()).collect();
    let commands = lines
        .array_windows()
        .filter(|[command, _]| command.trim_start_matches('k').starts_with("dig @"));
    let is_lost = |[command, seen]: &[&str; 2]| {
        let output = try_shell(&format!("{command} +timeout=1 +retry=0"));
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let is_lost = ["timed out", "timeout for"].iter().any(|sign| text.contains(sign));
        assert_eq!(
            (is_lost, text.contains("status: ")),
            (seen.contains("no reply"), !is_lost),
            "{command}\n{seen}\n{text}"
        );
        is_lost
    };
    commands.filter(|pair| is_lost(pair)).count()
}

fn a_blocked_path_is_drawn_and_dig_shows_it_too() {
    let _host = FaultyHost::build(&[Fault::FragmentsBlocked]);
    shell(&format!(
        "dnsfit probe --html probe.html & dnsfit doctor {} --html doctor.html; wait",
        Hierarchy::flags()
    ));
    for view in in_chromium(&["probe.html", "doctor.html"]).iter().step_by(WIDTHS.len()) {
        assert!(repeat_with_dig(view) > 0, "{view:#}");
        assert!(
            view["text"].as_str().unwrap().contains("Its name servers\n192.0.2.53"),
            "{view:#}"
        );
    }
}

fn a_broken_chain_is_drawn_and_a_servers_text_stays_text() {
    const MARKUP: &str = "<img src=x><script>alert(1)</script>";
    let network = network();
    let _tree = broken_tree(&network);
    let _resolver = system_resolver(&format!(
        "server:\n local-data: 'www.sound.test. TXT \"{MARKUP}\"'\n local-zone: ads.sound.test. always_null"
    ));
    for (page, question) in [("keys", "www.rekeyed.test"), ("text", "www.sound.test TXT")] {
        try_shell(&format!("dnsfit explain {} {question} --html {page}.html", Hierarchy::flags()));
    }
    let page = fs::read_to_string("text.html").unwrap();
    assert!(
        page.contains("&lt;script&gt;") && !page.contains("<script") && !page.contains("<img"),
        "{page}"
    );
    let view = &in_chromium(&["keys.html"])[0];
    let text = view["text"].as_str().unwrap();
    assert!(
        ["The owner of rekeyed.test", "DS record for key 1. The fault is here", "dig @"]
            .iter()
            .all(|part| text.contains(part)),
        "{text}"
    );
    assert_eq!(repeat_with_dig(view), 0);
}
