//! DNS messages over one HTTP/2 connection (RFC 8484).

use std::{
    future::{poll_fn, ready},
    num::IntErrorKind,
    pin::pin,
    task::Poll,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use futures_util::{
    StreamExt,
    stream::{self, FuturesUnordered},
};
use h2::{
    Reason,
    client::{ResponseFuture, SendRequest},
};
use http::{HeaderMap, Request, StatusCode, header};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc::UnboundedReceiver,
};

use super::tcp::{ConnectionEvent, QueuedQuery};
use crate::wire::{HEADER_LEN, MAX_MESSAGE_LEN, Message, TcpFailure};

const MEDIA_TYPE: &str = "application/dns-message";
const MAX_HEADERS_LEN: u32 = 16 << 10;
/// What the server may send on all streams before we have read it.
const CONNECTION_WINDOW: u32 = 1 << 20;
/// Until the server's SETTINGS say how many it takes. The others wait, as they do beyond that limit.
const FIRST_STREAMS: usize = 8;

/// Sends each query from `queued` on a stream of its own, until the connection ends.
pub async fn converse(
    socket: impl AsyncRead + AsyncWrite + Unpin,
    url: &str,
    mut queued: UnboundedReceiver<QueuedQuery>,
    tell: impl Fn(ConnectionEvent),
) {
    let mut builder = h2::client::Builder::new();
    builder
        .enable_push(false)
        .initial_max_send_streams(FIRST_STREAMS)
        .max_header_list_size(MAX_HEADERS_LEN)
        .initial_connection_window_size(CONNECTION_WINDOW);
    let (Ok((client, connection)), Ok(url)) =
        (builder.handshake(socket).await, url.parse::<http::Uri>())
    else {
        return;
    };
    let (mut connection, mut under_way) = (pin!(connection), FuturesUnordered::new());
    let queries = stream::poll_fn(|context| queued.poll_recv(context));
    let queries = queries.filter_map(|query| ready(query.if_wanted()));
    let mut requests = pin!(queries.then(|query| async {
        (u16::from_be_bytes([query[0], query[1]]), send(client.clone(), &url, query).await)
    }));
    let tell = &tell;
    loop {
        tokio::select! {
            biased;
            Some(event) = under_way.next() => tell(event),
            Some((id, response)) = requests.next() => under_way.push(async move {
                let exchange = async { receive(response?, id).await };
                exchange.await.unwrap_or_else(|error| after_error(&error, id, tell))
            }),
            _ = &mut connection => break,
        }
    }
    tell(ConnectionEvent::Closing);
    // Replies may have come together with the end.
    while let Some(Some(event)) = futures_util::FutureExt::now_or_never(under_way.next()) {
        tell(event);
    }
}

/// RFC 9113 section 8.7 says when a request has surely not been processed.
fn after_error(error: &h2::Error, id: u16, tell: impl Fn(ConnectionEvent)) -> ConnectionEvent {
    if !error.is_reset() {
        tell(ConnectionEvent::Closing);
    }
    match error.reason() {
        Some(Reason::REFUSED_STREAM) => ConnectionEvent::Unprocessed(id),
        Some(Reason::NO_ERROR) if error.is_go_away() => ConnectionEvent::Unprocessed(id),
        // What has ended the whole connection is told with its end.
        _ if error.is_io() => ConnectionEvent::Closing,
        _ => ConnectionEvent::Outcome(id, Err(TcpFailure::Closed)),
    }
}

/// A number that is too large counts as the largest.
fn seconds(text: &str) -> Option<u32> {
    match text.parse::<u32>() {
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Some(u32::MAX),
        parsed => parsed.ok(),
    }
}

/// It is a number of seconds, or a date.
fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let value = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let by_date = || httpdate::parse_http_date(value).ok()?.duration_since(now).ok();
    seconds(value).map(|seconds| Duration::from_secs(seconds.into())).or_else(by_date)
}

/// Ends once the connection has had its turn to write the body. h2 would otherwise put the next
/// request's headers first, and Knot Resolver rejects requests that overlap.
async fn send(
    client: SendRequest<Bytes>,
    url: &http::Uri,
    mut query: Vec<u8>,
) -> Result<ResponseFuture, h2::Error> {
    // The stream ties a reply to its query, and with ID 0 a cache can serve it (section 4.1).
    query[..2].fill(0);
    let request = Request::post(url)
        .header(header::CONTENT_TYPE, MEDIA_TYPE)
        .header(header::ACCEPT, MEDIA_TYPE)
        .header(header::CONTENT_LENGTH, query.len());
    let request = request.body(()).map_err(|_| Reason::INTERNAL_ERROR)?;
    let (response, mut body) = client.ready().await?.send_request(request, false)?;
    body.reserve_capacity(query.len());
    // If this or the sending fails, the response tells why.
    while body.capacity() < query.len()
        && matches!(poll_fn(|context| body.poll_capacity(context)).await, Some(Ok(_)))
    {}
    let _ = body.send_data(query.into(), true);
    let mut has_waited = false;
    poll_fn(|context| match std::mem::replace(&mut has_waited, true) {
        true => Poll::Ready(()),
        false => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
    })
    .await;
    Ok(response)
}

async fn receive(response: ResponseFuture, id: u16) -> Result<ConnectionEvent, h2::Error> {
    let (head, mut body) = response.await?.into_parts();
    let (status, failed) =
        (head.status.as_u16(), |failure| Ok(ConnectionEvent::Outcome(id, Err(failure))));
    if [StatusCode::TOO_MANY_REQUESTS, StatusCode::SERVICE_UNAVAILABLE].contains(&head.status) {
        return Ok(ConnectionEvent::Busy(
            id,
            status,
            retry_after(&head.headers, SystemTime::now()),
        ));
    } else if !head.status.is_success() {
        return failed(TcpFailure::HttpStatus(status));
    }
    let field =
        |name| head.headers.get(name)?.to_str().ok()?.split([';', ',']).next().map(str::trim);
    if !field(header::CONTENT_TYPE).is_some_and(|kind| kind.eq_ignore_ascii_case(MEDIA_TYPE)) {
        return failed(TcpFailure::HttpContent);
    }
    let mut reply = Vec::new();
    while let Some(chunk) = body.data().await.transpose()? {
        if reply.len() + chunk.len() > MAX_MESSAGE_LEN {
            return failed(TcpFailure::HttpContent);
        }
        reply.extend(&chunk);
        let _ = body.flow_control().release_capacity(chunk.len());
    }
    if reply.len() < HEADER_LEN {
        return failed(TcpFailure::HttpContent);
    }
    reply[..2].copy_from_slice(&id.to_be_bytes());
    // It has spent this long in HTTP caches (section 5.1).
    let age = field(header::AGE).and_then(seconds).filter(|&age| age > 0);
    let aged = age.and_then(|age| Message::parse(&reply).ok()?.aged(age));
    Ok(ConnectionEvent::Outcome(id, Ok(aged.unwrap_or(reply))))
}

#[cfg(test)]
mod tests {
    use futures_util::future::join;
    use tokio::sync::mpsc::unbounded_channel;

    use super::*;

    /// The server answers the first of two queries like this, and then sends GOAWAY and closes.
    /// The second has no outcome of its own, and shares that of the connection.
    fn outcomes(media_type: &str, len: usize) -> Vec<(u16, Result<usize, TcpFailure>)> {
        let ((near, far), (queue, queued)) = (tokio::io::duplex(1 << 20), unbounded_channel());
        let interest = std::sync::Arc::new(());
        let query =
            |id| QueuedQuery { bytes: vec![0, id], interest: std::sync::Arc::downgrade(&interest) };
        [1, 2].into_iter().for_each(|id| queue.send(query(id)).unwrap());
        let outcomes = parking_lot::Mutex::new(Vec::new());
        let has_outcome = tokio::sync::Notify::new();
        let client = converse(near, "https://dns.test/dns-query", queued, |event| {
            outcomes.lock().push(match event {
                ConnectionEvent::Outcome(id, outcome) => (id, outcome.map(|reply| reply.len())),
                _ => return,
            });
            has_outcome.notify_one();
        });
        let server = async {
            let mut connection = h2::server::handshake(far).await.unwrap();
            let (request, mut respond) = connection.accept().await.unwrap().unwrap();
            let _unanswered = connection.accept().await;
            assert_eq!(request.headers()[header::CONTENT_TYPE], MEDIA_TYPE);
            let head = http::Response::builder().header(header::CONTENT_TYPE, media_type).body(());
            respond
                .send_response(head.unwrap(), false)
                .unwrap()
                .send_data(Bytes::from(vec![0; len]), true)
                .unwrap();
            tokio::select! {
                _ = connection.accept() => {}
                () = has_outcome.notified() => connection.abrupt_shutdown(h2::Reason::NO_ERROR),
            }
            connection.accept().await;
        };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(join(client, server));
        outcomes.into_inner()
    }

    #[test]
    fn replies_are_checked_and_goaway_ends_what_is_left() {
        for (media_type, len, first) in [
            (MEDIA_TYPE, MAX_MESSAGE_LEN, Ok(MAX_MESSAGE_LEN)),
            (MEDIA_TYPE, MAX_MESSAGE_LEN + 1, Err(TcpFailure::HttpContent)),
            (MEDIA_TYPE, HEADER_LEN - 1, Err(TcpFailure::HttpContent)),
            ("text/html", 100, Err(TcpFailure::HttpContent)),
        ] {
            assert_eq!(outcomes(media_type, len), [(1, first)]);
        }
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = SystemTime::UNIX_EPOCH + Duration::from_secs(100);
        let read = |value: &str| {
            let headers = HeaderMap::from_iter([(header::RETRY_AFTER, value.parse().unwrap())]);
            retry_after(&headers, now).map(|time| time.as_secs())
        };
        let values =
            ["2", "Thu, 01 Jan 1970 00:02:00 GMT", "Thu, 01 Jan 1970 00:00:01 GMT", "soon"];
        assert_eq!(values.map(read), [Some(2), Some(20), None, None]);
        assert_eq!(read(&"9".repeat(30)), Some(u32::MAX.into()));
    }
}
