//! The `dig` command that sends the same query, for those who do not have dnsfit.

use std::net::SocketAddr;

use crate::{
    path::Transport,
    report::layout::shell_words,
    wire::{CLASSIC_UDP_SIZE, Class, DNS_PORT, Edns, Encryption, Flags, OptionCode, Query},
};

/// dig's own limit for the data of an option.
const MAX_OPTION_LEN: u16 = 4096;

/// All of a command but its server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DigArguments {
    /// dig sends no query of over 512 bytes by UDP, so those are left to Knot's kdig.
    program: &'static str,
    words: String,
}

impl DigArguments {
    /// `None` if dig cannot send it.
    pub fn new(query: &Query, transport: Transport) -> Option<Self> {
        let question =
            query.question.as_ref().filter(|_| query.flags.only(Flags::OPCODE) == Flags::NONE)?;
        // With -q, a name cannot pass for a flag or a type.
        let mut words = vec![
            "-q".into(),
            shell_words([question.name.absolute().as_str()]),
            "-t".into(),
            question.kind.to_string(),
        ];
        words
            .extend((question.class != Class::IN).then(|| format!("-c CLASS{}", question.class.0)));
        let switches = [
            (!query.flags.has(Flags::RD), "+norecurse"),
            (!query.flags.has(Flags::AD), "+noadflag"),
            (query.flags.has(Flags::CD), "+cdflag"),
            (query.flags.has(Flags::Z), "+zflag"),
            (query.edns.is_none(), "+noedns"),
            (transport == Transport::Tcp, "+tcp"),
            (transport == Transport::Udp, "+notcp +ignore"),
        ];
        words.extend(switches.into_iter().filter(|(is_on, _)| *is_on).map(|(_, word)| word.into()));
        let is_large = transport == Transport::Udp && query.len(None) > CLASSIC_UDP_SIZE;
        if let Some(edns) = &query.edns {
            // kdig builds its query in a buffer of the size that it advertises.
            let size = if is_large {
                edns.udp_size.max(query.len(None) + CLASSIC_UDP_SIZE)
            } else {
                edns.udp_size
            };
            words.push(format!("+bufsize={size} +nocookie"));
            words.extend((edns.flags & Edns::DNSSEC_OK != 0).then(|| "+dnssec".into()));
            words.extend(
                Some(edns.flags & !Edns::DNSSEC_OK)
                    .filter(|&flags| flags != 0)
                    .map(|flags| format!("+ednsflags={flags}")),
            );
            words.extend(
                (edns.version != 0).then(|| format!("+edns={} +noednsnegotiation", edns.version)),
            );
            let option = |OptionCode(code), data: String| {
                format!("+ednsopt={code}{}{data}", if data.is_empty() { "" } else { ":" })
            };
            words.extend(
                edns.options
                    .iter()
                    .map(|(code, data)| option(*code, data_encoding::HEXLOWER.encode(data))),
            );
            if let Some(padding) = edns.padding {
                let mut least = query.clone();
                least
                    .edns
                    .iter_mut()
                    .flat_map(|edns| &mut edns.padding)
                    .for_each(|padding| padding.size = 0);
                words.push(match query.len(None) - least.len(None) {
                    0 => option(padding.code, String::new()),
                    len @ ..=MAX_OPTION_LEN => {
                        option(padding.code, format!("$(printf %0{}d 0)", 2 * len))
                    }
                    _ => return None,
                });
            }
        }

        Some(Self { program: if is_large { "kdig" } else { "dig" }, words: words.join(" ") })
    }

    pub fn command(&self, server: SocketAddr, encryption: Option<&Encryption>) -> String {
        let scope = match server {
            SocketAddr::V6(v6) if v6.scope_id() != 0 => format!("%{}", v6.scope_id()),
            _ => String::new(),
        };
        let port = if server.port() == DNS_PORT {
            String::new()
        } else {
            format!(" -p {}", server.port())
        };
        let tls = encryption.map_or(String::new(), |Encryption { name, http_path }| {
            let protocol =
                http_path.as_ref().map_or("+tls".into(), |path| format!("+https={path}"));
            format!(
                " {}",
                shell_words([protocol.as_str(), "+tls-ca", &format!("+tls-hostname={name}")])
            )
        });
        format!("{} @{}{scope}{port} {}{tls}", self.program, server.ip(), self.words)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Name, Question, RecordType};

    #[test]
    fn a_name_stays_one_word_whatever_is_in_it() {
        let name = Name::read(b"\x09-f'$(a);`\x04test\0", 0).unwrap();
        let query = Query::recursive(Question::new(name.clone(), RecordType::A), None);
        let command = DigArguments::new(&query, Transport::Udp)
            .unwrap()
            .command(([192, 0, 2, 1], 53).into(), None);
        assert_eq!(
            shlex::split(&command).unwrap()[..6],
            ["dig", "@192.0.2.1", "-q", &name.absolute(), "-t", "A"]
        );
    }
}
