//! The name servers in resolv.conf, read as strictly as the GNU C library reads them. Pure.

use std::net::IpAddr;

/// What programs make of the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ResolvConf {
    pub servers: usize,
    /// The first line that is meant to name a server, and does not.
    pub ignored_line: Option<usize>,
    pub readers: Readers,
}

/// Who may read the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Readers {
    #[default]
    Everybody,
    ThisUser,
    OnlyOthers,
}

fn names_a_server(line: &str) -> bool {
    let rest = line.strip_prefix("nameserver").filter(|rest| rest.starts_with([' ', '\t']));
    let word = rest.and_then(|rest| rest.split([' ', '\t']).find(|word| !word.is_empty()));
    word.is_some_and(|word| word.split('%').next().unwrap_or(word).parse::<IpAddr>().is_ok())
}

impl ResolvConf {
    pub fn parse(bytes: &[u8], readers: Readers) -> Self {
        let (text, mut read) =
            (String::from_utf8_lossy(bytes), Self { readers, ..Self::default() });
        for (number, line) in (1..).zip(text.split('\n')) {
            let start = line.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            if names_a_server(line) {
                read.servers += 1;
            } else if start.to_ascii_lowercase().starts_with("nameserver") {
                read.ignored_line.get_or_insert(number);
            }
        }
        read
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_counts_only_if_programs_can_read_it() {
        let read = |text: &str| {
            let read = ResolvConf::parse(text.as_bytes(), Readers::Everybody);
            (read.servers, read.ignored_line)
        };
        assert_eq!(
            read("#nameserver x\nnameserver\t192.0.2.1 # a\nnameserver fe80::1%lo"),
            (2, None)
        );
        for line in [
            "nameserver 192.0.2.1\r",
            " nameserver 192.0.2.1",
            "Nameserver 192.0.2.1",
            "nameserver 192.0.2.1:53",
            "nameserver 192.0.2.1,192.0.2.2",
            "nameserver 192.0.2.300",
        ] {
            assert_eq!(read(&format!("search lan\n{line}\n")), (0, Some(2)), "{line}");
        }
    }
}
