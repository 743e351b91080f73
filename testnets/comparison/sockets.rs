//! A world's servers, and a client, on real sockets.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream, UdpSocket},
    time::sleep,
};

use crate::{
    harness::{
        files::write,
        process::{shell, try_shell},
    },
    worlds::{Client, Network},
};

/// Puts every server's addresses on loopback, and answers there until the runtime ends.
pub async fn serve(network: &Arc<Network>) {
    let all = network.world.servers.iter().flat_map(|server| server.addresses);
    let addresses: Vec<_> = all.filter(|&address| network.has_route(address)).collect();
    let add = |address: &IpAddr| {
        format!("address add {address} dev lo {}\n", if address.is_ipv6() { "nodad" } else { "" })
    };
    shell(&format!(
        "ip link set lo mtu 1500; ip -batch {}",
        write("addresses", &addresses.iter().map(add).collect::<String>())
    ));
    for address in addresses {
        let udp = UdpSocket::bind((address, 53)).await.unwrap();
        let tcp = TcpListener::bind((address, 53)).await.unwrap();
        tokio::spawn(serve_udp(Arc::clone(network), address, Arc::new(udp)));
        let network = Arc::clone(network);
        tokio::spawn(async move {
            while let Ok((stream, _)) = tcp.accept().await {
                tokio::spawn(serve_tcp(Arc::clone(&network), address, stream));
            }
        });
    }
}

async fn serve_udp(network: Arc<Network>, address: IpAddr, socket: Arc<UdpSocket>) {
    let mut query = [0; 1500];
    while let Ok((len, client)) = socket.recv_from(&mut query).await {
        if let Some((delay, reply)) = network.over_udp(address, &query[..len]) {
            let socket = Arc::clone(&socket);
            tokio::spawn(async move {
                sleep(delay).await;
                socket.send_to(&reply, client).await
            });
        }
    }
}

/// The kernel has shaken hands at once, so the first query waits for that instead.
async fn serve_tcp(
    network: Arc<Network>,
    address: IpAddr,
    stream: TcpStream,
) -> std::io::Result<()> {
    let (mut reader, writer) = stream.into_split();
    let (writer, handshake) = (Arc::new(tokio::sync::Mutex::new(writer)), network.connect(address));
    sleep(handshake.unwrap_or_default()).await;
    loop {
        let mut query = vec![0; reader.read_u16().await?.into()];
        reader.read_exact(&mut query).await?;
        if let Some((delay, reply)) = handshake.and_then(|_| network.over_tcp(address, &query)) {
            let (writer, framed) =
                (Arc::clone(&writer), [&(reply.len() as u16).to_be_bytes(), &reply[..]].concat());
            tokio::spawn(async move {
                sleep(delay).await;
                writer.lock().await.write_all(&framed).await
            });
        }
    }
}

/// A client of the resolver at this address.
pub struct UdpClient(pub Ipv4Addr);

impl Client for UdpClient {
    async fn exchange(&self, query: Vec<u8>) -> Vec<u8> {
        let (socket, mut reply) = (UdpSocket::bind("127.0.0.1:0").await.unwrap(), vec![0; 4096]);
        socket.send_to(&query, (self.0, 53)).await.unwrap();
        let len = socket.recv(&mut reply).await.unwrap();
        reply[..len].to_vec()
    }
}

/// The world's servers run on this thread, and so must not wait for the command.
pub async fn json_of(command: String) -> Value {
    let output = tokio::task::spawn_blocking(move || try_shell(&command)).await.unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_default()
}
