//! The sockets of the demo's miniature servers.

use std::{io, net::SocketAddr, sync::Arc};

use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, UdpSocket},
};

use crate::{
    net::{
        listen,
        tcp::{self, Deframer},
    },
    wire::{
        CLASSIC_UDP_SIZE, Edns, Flags, MAX_MESSAGE_LEN, Message, Question, Section, Sections,
        Writer,
    },
};

const MAX_TCP_CLIENTS: usize = 64;

/// It is given the question, and the query's DO bit.
type Answers = dyn Fn(&Question, bool) -> Sections + Send + Sync;

/// Serves for as long as the present runtime lives.
pub struct MiniatureServer {
    pub answer: Box<Answers>,
    /// UDP replies above this are truncated.
    pub max_udp_size: u16,
    /// UDP replies above this are dropped, as by a firewall.
    pub firewall_limit: u16,
}

impl MiniatureServer {
    pub async fn serve_udp(self: &Arc<Self>, address: SocketAddr) -> io::Result<()> {
        let (server, socket) = (Arc::clone(self), UdpSocket::bind(address).await?);
        tokio::spawn(async move {
            let mut buffer = vec![0; MAX_MESSAGE_LEN];
            while let Ok((len, client)) = socket.recv_from(&mut buffer).await {
                let room =
                    |advertised: u16| advertised.clamp(CLASSIC_UDP_SIZE, server.max_udp_size);
                let passes_firewall = |reply: &Vec<u8>| reply.len() <= server.firewall_limit.into();
                if let Some(reply) = server.reply_to(&buffer[..len], room).filter(passes_firewall) {
                    let _ = socket.send_to(&reply, client).await;
                }
            }
        });
        Ok(())
    }

    pub async fn serve_tcp(self: &Arc<Self>, address: SocketAddr) -> io::Result<()> {
        let (server, listener) = (Arc::clone(self), TcpListener::bind(address).await?);
        tokio::spawn(listen::serve_clients(listener, MAX_TCP_CLIENTS, move |mut stream, _| {
            let server = Arc::clone(&server);
            async move {
                let mut deframer = Deframer::default();
                while let Some(query) = deframer.next(&mut stream).await? {
                    let reply = server.reply_to(&query, |_| u16::MAX).unwrap_or_default();
                    stream.write_all(&tcp::frame(&reply)).await?;
                }
                io::Result::Ok(())
            }
        }));
        Ok(())
    }

    fn reply_to(&self, query: &[u8], room: impl Fn(u16) -> u16) -> Option<Vec<u8>> {
        let query = Message::parse(query).ok()?;
        let (question, dnssec_ok) =
            (query.question()?, query.opt.is_some_and(|opt| opt.dnssec_ok()));
        let whole = (self.answer)(&question, dnssec_ok);
        let write = |reply: &Sections| {
            let flags = reply.flags | Flags::QR | Flags::for_rcode(reply.rcode);
            let mut writer = Writer::new(query.header.id, flags, Some(&question));
            for (section, records) in [
                (Section::Answer, &reply.answer),
                (Section::Authority, &reply.authority),
                (Section::Additional, &reply.additional),
            ] {
                records.iter().for_each(|record| _ = writer.record(section, record));
            }
            if query.opt.is_some() {
                Edns::new(self.max_udp_size).with_dnssec(dnssec_ok).write(
                    &mut writer,
                    reply.rcode,
                    0,
                );
            }
            writer.finish()
        };
        let room = room(query.opt.map_or(0, |opt| opt.udp_size));
        let truncated =
            Sections { flags: whole.flags | Flags::TC, rcode: whole.rcode, ..Sections::default() };
        Some(write(&whole))
            .filter(|reply| reply.len() <= room.into())
            .or_else(|| Some(write(&truncated)))
    }
}
