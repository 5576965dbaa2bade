//! Answers `GET /metrics` and nothing else, one request to a connection.
//!
//! A client can hold one thread and 8 KiB, for ten seconds. When there are too many the oldest is
//! cut off, so that slow ones cannot keep a scrape out.

use super::metrics::Board;
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

const MOST_CLIENTS: usize = 32;
const MOST_REQUEST_BYTES: usize = 8 << 10;
const MOST_HEADERS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(10);

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Serves `board` on threads of its own, until the process ends.
pub fn listen(listener: TcpListener, board: Arc<Board>) {
    let mut clients = VecDeque::<Weak<TcpStream>>::new();
    let accept = move || {
        for stream in listener.incoming() {
            let Ok(stream) = stream.map(Arc::new) else {
                // Descriptors may have run out.
                thread::sleep(Duration::from_millis(100));
                continue;
            };
            clients.retain(|it| it.strong_count() > 0);
            clients.push_back(Arc::downgrade(&stream));
            for oldest in clients.drain(..clients.len().saturating_sub(MOST_CLIENTS)) {
                let _ = oldest.upgrade().map(|it| it.shutdown(Shutdown::Both));
            }
            let board = board.clone();
            let _ = thread::Builder::new()
                .spawn(move || answer(Client(&stream, Instant::now() + PATIENCE), &board));
        }
    };
    thread::spawn(accept);
}

/// A connection, and when all its reading and writing must be over.
struct Client<'a>(&'a TcpStream, Instant);

impl Client<'_> {
    /// No time at all is an error to the calls that take it.
    fn time_left(&self) -> Option<Duration> {
        Some(self.1.saturating_duration_since(Instant::now()))
    }
}

impl Read for Client<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.set_read_timeout(self.time_left())?;
        self.0.read(buffer)
    }
}

impl Write for Client<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.set_write_timeout(self.time_left())?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether the body is wanted too, or else the status that refuses the request.
fn read_request(client: &mut Client) -> io::Result<Result<bool, &'static str>> {
    let (mut bytes, mut length) = ([0; MOST_REQUEST_BYTES], 0);
    while length < bytes.len() {
        length += match client.read(&mut bytes[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => count,
        };
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&bytes[..length]) {
            Ok(httparse::Status::Partial) => continue,
            Ok(httparse::Status::Complete(_)) => {}
            Err(httparse::Error::TooManyHeaders) => break,
            Err(_) => return Ok(Err("400 Bad Request")),
        }
        let path = request.path.and_then(|it| it.split('?').next());
        return Ok(match (request.method, path) {
            (Some(method @ ("GET" | "HEAD")), Some("/metrics")) => Ok(method == "GET"),
            (Some("GET" | "HEAD"), _) => Err("404 Not Found"),
            _ => Err("405 Method Not Allowed"),
        });
    }
    Ok(Err("431 Request Header Fields Too Large"))
}

fn answer(mut client: Client, board: &Board) -> io::Result<()> {
    let request = read_request(&mut client)?;
    let (status, kind, body) = match request {
        Ok(_) => ("200 OK", OPEN_METRICS, board.text()),
        Err(status) => (status, "text/plain", "There is only GET /metrics.\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n\
         Connection: close\r\n\r\n",
        body.len()
    );
    client.write_all(head.as_bytes())?;
    client.write_all(if request == Ok(false) {
        b""
    } else {
        body.as_bytes()
    })
}
