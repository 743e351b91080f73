//! A question as people type it: as for dig, or as a URL or a mail address.

use std::net::IpAddr;

use super::printable;
use crate::wire::{Name, Question, RecordType, SyntaxError};

/// Whether a name was given with its final dot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameForm {
    Absolute,
    /// The search list applies.
    Relative,
}

/// Why the words are no question.
#[derive(Debug, thiserror::Error)]
pub enum QuestionError {
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    #[error("give a name, such as www.example.org")]
    NoName,
    #[error("\"{}\" is neither a record type nor the only name; give one name, as in example.org MX", printable(.0))]
    Excess(String),
    #[error("give only one @SERVER")]
    Servers,
}

/// What the words ask, and of whom.
#[derive(Debug, PartialEq, Eq)]
pub struct TypedQuestion {
    pub question: Question,
    pub form: NameForm,
    /// What has followed an `@`.
    pub server: Option<String>,
}

/// `http::Uri` would refuse an internationalised name.
fn host_of(authority: &str) -> &str {
    let host = authority.rsplit('@').next().unwrap_or(authority);
    match host.rsplit_once(':') {
        _ if host.parse::<IpAddr>().is_ok() => host,
        _ if host.starts_with('[') => host[1..].split(']').next().unwrap_or(host),
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => host,
    }
}

/// The name in one word, and the type that the word implies.
fn name_and_type(word: &str) -> Result<(&str, Option<RecordType>), SyntaxError> {
    if let Some((_, rest)) = word.split_once("://") {
        return Ok((host_of(rest.split(['/', '?', '#']).next().unwrap_or(rest)), None));
    }
    // A slash may be part of a name, as in RFC 2317, so the type is sought behind the last one.
    if let Some((name, last)) =
        word.rsplit_once('/').filter(|(name, _)| !name.contains(['@', ':', '?']))
    {
        let is_meant_as_type = last.bytes().any(|byte| byte.is_ascii_uppercase())
            && last.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
        let is_in_reverse_tree = |name: &str| name.trim_end_matches('.').ends_with(".arpa");
        match last.parse() {
            Ok(kind) if !name.contains('/') || is_in_reverse_tree(name) => {
                return Ok((name, Some(kind)));
            }
            Err(error) if is_meant_as_type && !name.contains('/') => return Err(error),
            _ if is_in_reverse_tree(last) => return Ok((word, None)),
            _ => {}
        }
    }
    let authority = word.split(['/', '?', '#']).next().unwrap_or(word).trim_matches(['<', '>']);
    let is_mail = authority.contains('@') && !word.contains('/');
    Ok((host_of(authority), is_mail.then_some(RecordType::MX)))
}

impl TypedQuestion {
    /// The name, the type and `@SERVER` may come in any order.
    pub fn parse(words: &[String]) -> Result<Self, QuestionError> {
        let words = words.iter().map(|word| word.trim());
        let (servers, mut words): (Vec<_>, Vec<_>) = words.partition(|word| word.starts_with('@'));
        if words.len() > 1 {
            let class = words.iter().rposition(|word| word.eq_ignore_ascii_case("IN"));
            class.filter(|&at| at > 0 || words.len() > 2).map(|at| words.remove(at));
        }
        let (word, kind) = match words[..] {
            [] => return Err(QuestionError::NoName),
            [name] => (name, None),
            [name, last] if let Ok(kind) = last.parse() => (name, Some(kind)),
            [first, name] if let Ok(kind) = first.parse() => (name, Some(kind)),
            [.., last] => return Err(QuestionError::Excess(last.into())),
        };
        let (name, implied) = name_and_type(word)?;
        let (name, usual, form) = match name.parse::<IpAddr>() {
            _ if name.is_empty() => return Err(QuestionError::NoName),
            Ok(address) => (Name::reverse(address), RecordType::PTR, NameForm::Absolute),
            Err(_) if name.ends_with('.') => (name.parse()?, RecordType::A, NameForm::Absolute),
            Err(_) => (name.parse()?, RecordType::A, NameForm::Relative),
        };
        let server = match servers[..] {
            [] => None,
            [server] => Some(server[1..].to_owned()),
            _ => return Err(QuestionError::Servers),
        };
        Ok(Self { question: Question::new(name, kind.or(implied).unwrap_or(usual)), form, server })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<TypedQuestion, QuestionError> {
        TypedQuestion::parse(&line.split(' ').map(String::from).collect::<Vec<_>>())
    }

    #[test]
    fn each_way_of_typing_a_question_is_understood() {
        for (line, same) in [
            ("example.org mx", "example.org/MX"),
            ("TXT example.org", "example.org/TXT"),
            ("example.org IN NS", "example.org/NS"),
            ("in soa", "in/SOA"),
            ("mx", "mx/A"),
            ("example.org/aaaa", "example.org/AAAA"),
            ("https://user:pw@www.example.org:8443/a@b?c", "www.example.org/A"),
            ("www.example.org/", "www.example.org/A"),
            ("www.example.org/news/a", "www.example.org/A"),
            ("www.example.org:8080/index.html?a=b/c", "www.example.org/A"),
            ("medium.example/@someone", "medium.example/A"),
            ("some.one@example.org", "example.org/MX"),
            ("<a@example.org> TXT", "example.org/TXT"),
            ("mailto:a@example.org?subject=x", "example.org/MX"),
            ("http://192.0.2.1/", "1.2.0.192.in-addr.arpa/PTR"),
            ("192.0.2.1:80", "1.2.0.192.in-addr.arpa/PTR"),
            ("1.0/25.2.0.192.in-addr.arpa/PTR", "1.0/25.2.0.192.in-addr.arpa/PTR"),
            ("0/25.2.0.192.in-addr.arpa NS", "0/25.2.0.192.in-addr.arpa/NS"),
        ] {
            assert_eq!(parse(line).unwrap().question, same.parse().unwrap(), "{line}");
        }
        assert_eq!(parse("http://[2001:db8::1]:80").unwrap(), parse("2001:db8::1").unwrap());
    }

    #[test]
    fn a_server_and_a_final_dot_are_kept() {
        let typed = parse("nas. @192.0.2.53").unwrap();
        assert_eq!((typed.form, typed.server.as_deref()), (NameForm::Absolute, Some("192.0.2.53")));
        assert_eq!(parse("nas").unwrap().form, NameForm::Relative);
    }

    #[test]
    fn a_slip_is_refused_and_not_guessed_at() {
        for line in ["example.org/MXX", "a.example b.example", "@a @b example.org", "@a", "a@"] {
            assert!(parse(line).is_err(), "{line}");
        }
    }
}
