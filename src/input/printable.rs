//! Text from users and servers, and their addresses, as they are shown.

use std::net::SocketAddr;

use crate::wire::DNS_PORT;

/// Escapes what a terminal or a log would act on, and cuts very long text.
pub fn printable(text: &str) -> String {
    const MAX_CHARS: usize = 500;
    let mut shown = String::new();
    for c in text.chars().take(MAX_CHARS) {
        match c {
            '"' | '\'' | '\\' => shown.push(c),
            c => shown.extend(c.escape_debug()),
        }
    }
    if text.chars().nth(MAX_CHARS).is_some() {
        shown.push_str("...");
    }
    shown
}

/// The shortest way to type `server`.
pub fn spelling(server: SocketAddr) -> String {
    match server {
        _ if server.port() != DNS_PORT => server.to_string(),
        SocketAddr::V6(v6) if v6.scope_id() != 0 => format!("{}%{}", v6.ip(), v6.scope_id()),
        _ => server.ip().to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_direction_characters_are_escaped() {
        assert_eq!(printable("a\x1b[2J\n\u{202e}é"), "a\\u{1b}[2J\\n\\u{202e}é");
    }
}
