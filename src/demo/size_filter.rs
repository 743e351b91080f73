//! An ordinary resolver behind a firewall that drops large UDP replies, both in miniature.
//!
//! The resolver knows nothing of dnsfit. It denies every name as the real root does, with records
//! of the real sizes, but its signatures are filler.

use std::{io, net::SocketAddr};

use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream, UdpSocket},
};

use crate::{
    net::{
        listen,
        tcp::{self, Deframer},
    },
    wire::{
        CLASSIC_UDP_SIZE, Edns, Flags, MAX_MESSAGE_LEN, Message, Name, Rcode, Record, RecordType,
        Section, Writer,
    },
};

/// The resolver truncates UDP replies above this, as most do.
const CAP: u16 = 1232;
const MAX_TCP_CLIENTS: usize = 64;
const TTL: u32 = 86_400;

/// Serves for as long as the present runtime lives.
pub async fn spawn(address: SocketAddr, firewall_limit: u16) -> io::Result<()> {
    let (udp, tcp) = (UdpSocket::bind(address).await?, TcpListener::bind(address).await?);
    tokio::spawn(listen::serve_clients(tcp, MAX_TCP_CLIENTS, |stream, _| converse(stream)));
    tokio::spawn(async move {
        let mut buffer = vec![0; MAX_MESSAGE_LEN];
        while let Ok((len, client)) = udp.recv_from(&mut buffer).await {
            let room = |advertised: u16| advertised.clamp(CLASSIC_UDP_SIZE, CAP);
            let passes_firewall = |reply: &Vec<u8>| reply.len() <= firewall_limit.into();
            if let Some(reply) = reply_to(&buffer[..len], room).filter(passes_firewall) {
                let _ = udp.send_to(&reply, client).await;
            }
        }
    });
    Ok(())
}

async fn converse(mut stream: TcpStream) -> io::Result<()> {
    let query = Deframer::default().next(&mut stream).await?;
    let reply = query.and_then(|query| reply_to(&query, |_| u16::MAX));
    stream.write_all(&tcp::frame(&reply.unwrap_or_default())).await
}

/// An RRSIG of the size that a 2048-bit RSA key makes.
fn signature(record: &Record) -> Record {
    let data =
        [&record.kind.0.to_be_bytes()[..], &[0; 16], Name::root().wire(), &[0; 256]].concat();
    Record::new(record.owner.clone(), RecordType::RRSIG, TTL, data)
}

fn reply_to(query: &[u8], room: impl Fn(u16) -> u16) -> Option<Vec<u8>> {
    let query = Message::parse(query).ok()?;
    let (question, wants_dnssec) =
        (query.question()?, query.opt.is_some_and(|opt| opt.dnssec_ok()));
    let mut records = vec![Record::local_soa(&Name::root(), TTL)];
    let (rcode, section) = match (question.name.is_root(), question.kind) {
        (true, RecordType::SOA) => (Rcode::NOERROR, Section::Answer),
        (true, _) => (Rcode::NOERROR, Section::Authority),
        (false, _) => (Rcode::NXDOMAIN, Section::Authority),
    };
    if wants_dnssec {
        let nsec = |owner: Name, next| {
            let types = [0, 6, 0x20, 0, 0, 0, 0, 3];
            Record::new(owner, RecordType::NSEC, TTL, [Name::literal(next).wire(), &types].concat())
        };
        records.extend((section == Section::Authority).then(|| nsec(Name::root(), "aaa")));
        let is_past_first =
            question.name.labels().last().is_some_and(|tld| tld > b"aaa".as_slice());
        records.extend(is_past_first.then(|| nsec(Name::literal("aaa"), "zzz")));
        records = records.iter().flat_map(|record| [record.clone(), signature(record)]).collect();
    }
    let write = |flags: Flags, records: &[Record]| {
        let flags = flags | Flags::QR | Flags::RD | Flags::RA | Flags::for_rcode(rcode);
        let mut writer = Writer::new(query.header.id, flags, Some(&question));
        records.iter().for_each(|record| _ = writer.record(section, record));
        query
            .opt
            .inspect(|_| Edns::new(CAP).with_dnssec(wants_dnssec).write(&mut writer, rcode, 0));
        writer.finish()
    };
    let room = room(query.opt.map_or(0, |opt| opt.udp_size));
    let whole = Some(write(Flags::NONE, &records)).filter(|reply| reply.len() <= room.into());
    Some(whole.unwrap_or_else(|| write(Flags::TC, &[])))
}
