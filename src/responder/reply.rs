//! What the responder says. Pure.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{BenchZone, cookies::CookieSecret};
use crate::{
    path::Transport,
    probe::judge::requested_reply_size,
    wire::{
        CLASSIC_UDP_SIZE, Edns, Flags, Message, OptionCode, ParsedRequest, Question, Rcode, Record,
        RecordType, Request, Section, Writer, cookie,
    },
};

const MAX_REPLY_SIZE: u16 = 16_384;
const OWN_UDP_SIZE: u16 = 4096;

/// A server that gives replies of any size that is asked for.
pub struct Responder {
    secret: CookieSecret,
    /// Clients that need no cookie.
    pub trusted: Vec<IpNet>,
    pub bench_zone: Option<BenchZone>,
}

/// Who has sent a query, how and when.
pub struct Requester<'a> {
    pub address: IpAddr,
    pub transport: Transport,
    pub unix_time: u32,
    /// The MTU of the route back, which only this end can know.
    pub route_mtu: &'a dyn Fn() -> Option<u16>,
}

/// All of a reply but its records.
struct ReplyTemplate {
    id: u16,
    flags: Flags,
    question: Question,
    edns: Option<Edns>,
}

impl ReplyTemplate {
    fn write(&self, flags: Flags, rcode: Rcode, record: Option<(Section, &Record)>) -> Vec<u8> {
        let mut writer = Writer::new(
            self.id,
            self.flags | flags | Flags::for_rcode(rcode),
            Some(&self.question),
        );
        record.map(|(section, record)| writer.record(section, record));
        self.edns.as_ref().inspect(|edns| edns.write(&mut writer, rcode, 0));
        writer.finish()
    }

    /// A TXT record fills the reply to `size`, or as near as the smallest one allows.
    fn write_sized(&self, size: u16) -> Vec<u8> {
        let write = |data_len: usize| {
            let mut data = vec![b'.'; data_len];
            data.chunks_mut(256).for_each(|string| string[0] = (string.len() - 1) as u8);
            let record = Record::new(self.question.name.clone(), RecordType::TXT, 0, data);
            self.write(Flags::AA, Rcode::NOERROR, Some((Section::Answer, &record)))
        };
        write(usize::from(size).saturating_sub(write(0).len()).max(1))
    }

    fn add_option(&mut self, code: OptionCode, data: Vec<u8>) {
        self.edns.iter_mut().for_each(|edns| edns.options.push((code, data.clone())));
    }
}

impl Responder {
    pub fn new(secret: [u8; 16]) -> Self {
        Self { secret: CookieSecret(secret), trusted: Vec::new(), bench_zone: None }
    }

    /// Over UDP, no reply is larger than its query until the client has shown a valid cookie.
    pub fn respond(&self, query: &[u8], requester: &Requester<'_>) -> Option<Vec<u8>> {
        match Request::read(query) {
            ParsedRequest::Ignore => None,
            ParsedRequest::Reject(request, rcode) => {
                let mut reply = Vec::new();
                request.reject(query, rcode, &mut reply);
                Some(reply)
            }
            ParsedRequest::Accept(_) => {
                let message = Message::parse(query).ok()?;
                let mut reply = self.answer(&message, requester)?;
                // The question goes back in its own letter case.
                let question = message.question_bytes();
                reply
                    .get_mut(crate::wire::HEADER_LEN..)?
                    .get_mut(..question.len())?
                    .copy_from_slice(question);
                Some(reply)
            }
        }
    }

    fn answer(&self, query: &Message<'_>, requester: &Requester<'_>) -> Option<Vec<u8>> {
        let cookie = query.option(OptionCode::COOKIE).and_then(cookie::split);
        let is_proven = requester.transport == Transport::Tcp
            || self.trusted.iter().any(|network| network.contains(&requester.address))
            || cookie.is_some_and(|(client, server)| {
                self.secret.is_valid(client, server, requester.address, requester.unix_time)
            });
        let room = match requester.transport {
            Transport::Tcp => usize::MAX,
            _ => query.opt.map_or(0, |opt| opt.udp_size).max(CLASSIC_UDP_SIZE).into(),
        };
        let room = if is_proven { room } else { room.min(query.bytes().len()) };

        let mut frame = ReplyTemplate {
            id: query.header.id,
            flags: Flags::QR | query.header.flags.only(Flags::RD | Flags::CD),
            question: query.question()?,
            edns: query.opt.map(|opt| Edns::new(OWN_UDP_SIZE).with_dnssec(opt.dnssec_ok())),
        };
        if cookie.is_none() && query.option(OptionCode::COOKIE).is_some() {
            return Some(frame.write(Flags::NONE, Rcode::FORMERR, None));
        }
        if let Some((client, _)) = cookie {
            frame.add_option(
                OptionCode::COOKIE,
                self.secret.issue(client, requester.address, requester.unix_time),
            );
        }
        let size =
            requested_reply_size(&frame.question.name).filter(|&size| size <= MAX_REPLY_SIZE);
        let mtu = size.filter(|_| is_proven).and_then(|_| (requester.route_mtu)());
        frame.add_option(
            OptionCode::RESPONDER,
            mtu.map_or(Vec::new(), |mtu| mtu.to_be_bytes().into()),
        );

        let from_zone = self.bench_zone.as_ref().and_then(|zone| zone.answer(&frame.question));
        let full = match (size, &from_zone) {
            (Some(size), _) => Some(size)
                .filter(|&size| usize::from(size) <= room)
                .map(|size| frame.write_sized(size)),
            (_, Some((rcode, section, record))) => {
                Some(frame.write(Flags::AA, *rcode, Some((*section, record))))
            }
            (None, None) => None,
        };
        if let Some(full) = full.filter(|reply| reply.len() <= room) {
            return Some(full);
        }
        // Options go, last first, until the reply fits. Without any, it cannot exceed the query.
        loop {
            let options = frame.edns.as_ref().map_or(&[][..], |edns| &edns.options);
            let offers_cookie =
                !is_proven && options.iter().any(|(code, _)| *code == OptionCode::COOKIE);
            let reply = match (size.is_some() || from_zone.is_some(), offers_cookie) {
                (false, _) => frame.write(Flags::NONE, Rcode::REFUSED, None),
                (true, true) => frame.write(Flags::NONE, Rcode::BADCOOKIE, None),
                (true, false) => frame.write(Flags::AA | Flags::TC, Rcode::NOERROR, None),
            };
            if reply.len() <= room {
                return Some(reply);
            }
            frame.edns.as_mut()?.options.pop()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::{
        Padding, Query,
        testing::{NOW, question, seeded},
    };

    fn ask(address: &str, query: &[u8]) -> Option<Vec<u8>> {
        let requester = Requester {
            address: address.parse().unwrap(),
            transport: Transport::Udp,
            unix_time: 0,
            route_mtu: &|| Some(1500),
        };
        Responder::new([3; 16]).respond(query, &requester)
    }

    fn query(size: u16, cookie: &[u8], padded_to: u16) -> Vec<u8> {
        let padding = Some(Padding { code: OptionCode::FILLER, size: padded_to });
        let edns = Edns {
            options: vec![(OptionCode::COOKIE, cookie.to_vec())],
            padding,
            ..Edns::new(u16::MAX)
        };
        Query::recursive(question(&format!("{size}.size.dnsfit.test/TXT")), Some(edns))
            .encode(1, None, *NOW)
            .bytes
    }

    fn cookie_for(address: &str) -> Vec<u8> {
        let welcome = ask(address, &query(4000, b"client..", 128)).unwrap();
        let welcome = Message::parse(&welcome).unwrap();
        assert_eq!(welcome.rcode(), Rcode::BADCOOKIE);
        welcome.option(OptionCode::COOKIE).unwrap().to_vec()
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_proven_client_gets_exactly_the_size_asked_for(size in 128..=MAX_REPLY_SIZE) {
            let reply = ask("192.0.2.1", &query(size, &cookie_for("192.0.2.1"), 0)).unwrap();
            prop_assert_eq!(reply.len(), usize::from(size));
            prop_assert!(hickory_proto::op::Message::from_vec(&reply).is_ok());
        }

        #[test]
        fn nobody_else_gets_more_than_they_sent(
            size: u16,
            padded_to in 0..200u16,
            cookie_len in 0..=24usize,
            damage in prop::option::of((any::<prop::sample::Index>(), any::<u8>())),
        ) {
            let mut query = query(size % 5000, &cookie_for("192.0.2.1")[..cookie_len], padded_to);
            if let Some((at, byte)) = damage {
                *at.get_mut(&mut query) = byte;
            }
            prop_assert!(ask("192.0.2.2", &query).unwrap_or_default().len() <= query.len());
        }
    }
}
