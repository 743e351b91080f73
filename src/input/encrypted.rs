//! The parts of an encrypted server's spelling that a plain one does not have.

use std::net::IpAddr;

use crate::wire::{Encryption, Name};

const USUAL_PATH: &str = "/dns-query";

/// A spelling, cut apart.
pub struct EncryptedSpelling<'a> {
    /// The host, with its port if it has one.
    pub server: &'a str,
    name: Option<&'a str>,
    http_path: Option<String>,
}

fn after_scheme<'a>(word: &'a str, scheme: &str) -> Option<&'a str> {
    word.split_once("://").filter(|(own, _)| own.eq_ignore_ascii_case(scheme)).map(|(_, rest)| rest)
}

/// Whether a `#` behind this starts a certificate's name, in a file where it could start a comment.
pub fn takes_a_name(word: &str) -> bool {
    ["tls", "https"].iter().any(|scheme| after_scheme(word, scheme).is_some())
        || word.ends_with(":853")
        || word.ends_with("@853")
}

/// A POST defines no variable (RFC 8484 section 4.1), so each expression comes to nothing.
fn expanded(mut template: &str) -> String {
    let mut path = String::new();
    while let Some((literal, (_, rest))) =
        template.split_once('{').and_then(|(literal, rest)| Some((literal, rest.split_once('}')?)))
    {
        path += literal;
        template = rest;
    }
    // RFC 6570 section 3.1: what a URI may not hold is encoded.
    let encoded =
        |byte: u8| if byte.is_ascii() { char::from(byte).into() } else { format!("%{byte:02X}") };
    (path + template).bytes().map(encoded).collect()
}

/// `None` for a plain server. Digits after `#` are a port, and a name there means TLS.
pub fn split(word: &str) -> Option<EncryptedSpelling<'_>> {
    let is_name = |text: &str| text.contains(char::is_alphabetic) && !text.contains('}');
    let (word, name) = word
        .rsplit_once('#')
        .filter(|(_, name)| is_name(name))
        .map_or((word, None), |(word, name)| (word, Some(name)));
    if let Some(rest) = after_scheme(word, "https") {
        let (server, template) = rest.split_at(rest.find(['/', '?', '{']).unwrap_or(rest.len()));
        let path = match expanded(template) {
            _ if template.is_empty() => USUAL_PATH.into(),
            path if path.starts_with('/') => path,
            path => format!("/{path}"),
        };
        return Some(EncryptedSpelling { server, name, http_path: Some(path) });
    }
    let has_bare_name =
        name.is_some_and(|name| name.contains('.') || takes_a_name(word)) && !word.contains("://");
    let server = after_scheme(word, "tls").or(has_bare_name.then_some(word))?;
    Some(EncryptedSpelling { server: server.trim_end_matches('/'), name, http_path: None })
}

impl EncryptedSpelling<'_> {
    /// Without a name of its own, the certificate must be for the `host`.
    pub fn encryption(&self, host: &str) -> Option<Encryption> {
        let name = self.name.unwrap_or(host.split('%').next()?);
        let name = match name.parse::<IpAddr>() {
            Ok(address) => address.to_string(),
            Err(_) => name.parse::<Name>().ok()?.to_string(),
        };
        let is_plain = |path: &str| {
            path.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"/-._~%?=&+:@!$()*;".contains(&byte))
        };
        let http_path = self.http_path.clone();
        http_path.as_deref().is_none_or(is_plain).then_some(Encryption { name, http_path })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_template_is_expanded_without_variables() {
        for (template, path) in [
            ("", "/dns-query"),
            ("/q{?dns}", "/q"),
            ("/q?id=7{&dns}", "/q?id=7"),
            ("/q{?dns,ct}#dns.test", "/q"),
            ("/a{/dns}/b{#dns}", "/a/b"),
            ("{?dns}", "/"),
            ("/é{?dns}", "/%C3%A9"),
            ("?id=7", "/?id=7"),
        ] {
            let word = format!("https://192.0.2.1{template}");
            let spelling = split(&word).unwrap();
            let encryption = spelling.encryption(spelling.server).unwrap();
            assert_eq!(
                (spelling.server, encryption.http_path.as_deref()),
                ("192.0.2.1", Some(path))
            );
        }
        assert!(split("https://192.0.2.1/q{?dns").unwrap().encryption("192.0.2.1").is_none());
    }
}
