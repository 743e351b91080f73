//! The files in which IANA and other resolvers keep trust anchors.

use std::time::UNIX_EPOCH;

use crate::input::printable::printable;

const BIND_STATEMENTS: [&str; 3] = ["trust-anchors", "managed-keys", "trusted-keys"];
/// IANA's file has some forty. The parser's stack grows with their depth.
const MAX_XML_TAGS: usize = 1000;

/// Why a file that is in one of these formats cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum AnchorFormatError {
    #[error("it is not like IANA's root-anchors.xml (RFC 9718): {}", printable(.0))]
    Xml(String),
    #[error("none of its keys is valid now; get a newer file, and check this host's clock")]
    NoneValid,
    #[error("\"{}\" is not an anchor, such as `. initial-ds 20326 8 2 \"E06D...\";`", printable(.0))]
    Bind(String),
}

/// The anchors that are in force at `unix_time`, as DS and DNSKEY lines.
pub fn anchors_as_zone_text(text: &str, unix_time: u64) -> Result<String, AnchorFormatError> {
    if text.trim_start().starts_with('<') {
        return from_xml(text.trim_start(), unix_time);
    }
    let plain = without_bind_comments(text);
    if BIND_STATEMENTS.iter().any(|word| plain.trim_start().starts_with(word)) {
        return from_bind(&plain);
    }
    let convert = |line: &str| match line.trim().strip_prefix("trust-anchor=") {
        Some(dnsmasq) => {
            dnsmasq.replacen(",IN,", ",", 1).replacen(',', " DS ", 1).replace(',', " ")
        }
        // Unbound lists the keys that it does not trust yet, or any more, beside the others.
        None if line.contains(";;state=")
            && !line.contains("VALID")
            && !line.contains("MISSING") =>
        {
            String::new()
        }
        None => line.into(),
    };
    Ok(text.lines().map(|line| convert(line) + "\n").collect())
}

/// RFC 9718 section 2.
fn from_xml(text: &str, unix_time: u64) -> Result<String, AnchorFormatError> {
    let wrong = |what: &str| AnchorFormatError::Xml(what.into());
    if text.matches('<').count() > MAX_XML_TAGS {
        return Err(wrong("it has too many elements"));
    }
    let document = roxmltree::Document::parse(text).map_err(|error| wrong(&error.to_string()))?;
    let field = |parent: roxmltree::Node<'_, '_>, name: &str| {
        let element = parent.children().find(|child| child.has_tag_name(name));
        let texts = element.ok_or_else(|| wrong(&format!("{name} is missing")))?.children();
        let texts = texts.filter(|node| node.is_text()).filter_map(|node| node.text());
        Ok::<String, _>(texts.flat_map(str::split_whitespace).collect())
    };
    let (root, mut lines) = (document.root_element(), String::new());
    let zone = field(root, "Zone")?;
    for key in root.children().filter(|child| child.has_tag_name("KeyDigest")) {
        let time = |name| {
            let read = |text| date_time(text).ok_or_else(|| wrong(&format!("{name} is no time")));
            key.attribute(name).map(read).transpose()
        };
        let (from, until) = (time("validFrom")?, time("validUntil")?);
        if (from.unwrap_or(0)..until.unwrap_or(u64::MAX)).contains(&unix_time) {
            let fields =
                ["KeyTag", "Algorithm", "DigestType", "Digest"].map(|name| field(key, name));
            let fields = fields.into_iter().collect::<Result<Vec<_>, _>>()?;
            lines += &format!("{zone} DS {}\n", fields.join(" "));
        }
    }
    Some(lines).filter(|lines| !lines.is_empty()).ok_or(AnchorFormatError::NoneValid)
}

/// An `xsd:dateTime`, as a Unix time.
fn date_time(text: &str) -> Option<u64> {
    let (local, rest) = text.trim().split_at_checked("2010-07-15T00:00:00".len())?;
    let local = humantime::parse_rfc3339_weak(local).ok()?.duration_since(UNIX_EPOCH).ok()?;
    let Some(at) = rest.find(['+', '-']) else { return Some(local.as_secs()) };
    let (hours, minutes) = rest[at + 1..].split_once(':')?;
    let offset =
        i64::from(hours.parse::<u8>().ok()?) * 3600 + i64::from(minutes.parse::<u8>().ok()?) * 60;
    local.as_secs().checked_add_signed(if rest[at..].starts_with('-') { offset } else { -offset })
}

/// Keys are in quotes, and may hold `//`.
fn without_bind_comments(mut text: &str) -> String {
    let mut plain = String::new();
    let past = |text: &str, from: usize, end: &str| {
        text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
    };
    while let Some(next) = text.chars().next() {
        let (len, is_comment) = match next {
            '"' => (past(text, 1, "\""), false),
            '#' => (past(text, 1, "\n"), true),
            _ if text.starts_with("//") => (past(text, 2, "\n"), true),
            _ if text.starts_with("/*") => (past(text, 2, "*/"), true),
            _ => (next.len_utf8(), false),
        };
        plain += if is_comment { " " } else { &text[..len] };
        text = &text[len..];
    }
    plain
}

fn from_bind(plain: &str) -> Result<String, AnchorFormatError> {
    let mut lines = String::new();
    for statement in plain.replace('"', " ").split([';', '{', '}']) {
        let words: Vec<_> = statement.split_whitespace().collect();
        let (zone, kind, data) = match words[..] {
            [] => continue,
            [word] if BIND_STATEMENTS.contains(&word) => continue,
            [zone, "initial-ds" | "static-ds", ref data @ ..] => (zone, "DS", data),
            [zone, "initial-key" | "static-key", ref data @ ..] => (zone, "DNSKEY", data),
            [zone, flags, ..] if flags.parse::<u16>().is_ok() => (zone, "DNSKEY", &words[1..]),
            _ => return Err(AnchorFormatError::Bind(words.join(" "))),
        };
        lines += &format!("{zone} {kind} {}\n", data.join(" "));
    }
    Ok(lines)
}

#[cfg(test)]
mod tests {
    use super::*;

    const YEAR_2020: u64 = 1_580_000_000;

    #[test]
    fn only_the_keys_of_the_xml_that_are_valid_now_are_anchors() {
        let key = |tag, times| {
            format!(
                "<KeyDigest id='k' {times}><KeyTag>{tag}</KeyTag><Algorithm>8</Algorithm>\
                 <DigestType>2</DigestType><Digest>\n AB<!-- c -->\nCD </Digest></KeyDigest>"
            )
        };
        let keys = [
            key(1, "validFrom='2010-07-15T00:00:00+00:00' validUntil='2019-01-11T00:00:00Z'"),
            key(2, "validFrom='2017-02-02T00:00:00-05:30'"),
            key(3, "validFrom='2024-07-18T00:00:00+00:00'"),
        ];
        let xml = format!(
            "<?xml version='1.0'?><TrustAnchor><Zone>.</Zone>{}</TrustAnchor>",
            keys.concat()
        );
        assert_eq!(anchors_as_zone_text(&xml, YEAR_2020).unwrap(), ". DS 2 8 2 ABCD\n");
        assert!(matches!(anchors_as_zone_text(&xml, 0), Err(AnchorFormatError::NoneValid)));
        assert!(anchors_as_zone_text(&"<a>".repeat(100_000), 0).is_err());
    }

    #[test]
    fn other_resolvers_files_become_records() {
        for (text, expected) in [
            (
                "# c\n/* { */ trust-anchors {\n . initial-key 257 3 8 \"A//b\n c\"; // old\n \"a.\" static-ds 1 8 2 \"AB\"; };",
                ". DNSKEY 257 3 8 A//b c\na. DS 1 8 2 AB\n",
            ),
            ("trusted-keys { a 257 3 8 \"Ab\"; };", "a DNSKEY 257 3 8 Ab\n"),
            ("trust-anchor=.,1,8,2,AB", ". DS 1 8 2 AB\n"),
            (". DNSKEY 257 3 8 Ab ;;state=1 [ ADDPEND ]", "\n"),
        ] {
            assert_eq!(anchors_as_zone_text(text, 0).unwrap(), expected);
        }
    }
}
