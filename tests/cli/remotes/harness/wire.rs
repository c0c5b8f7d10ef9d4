//! Just enough HTTP/1.1 to relay it: one request to a connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

/// Names are in lower case.
pub type Headers = std::collections::BTreeMap<String, String>;

#[derive(Debug, Clone, Default)]
pub struct Request {
    pub method: String,
    /// The path and the query.
    pub target: String,
    pub headers: Headers,
    pub body: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct Response {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
}

/// The words of the first line, and the headers.
pub fn read_head(from: &mut impl BufRead) -> io::Result<(Vec<String>, Headers)> {
    let mut lines = from.lines();
    let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
    let mut headers = Headers::new();
    while let Some((name, value)) = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??.split_once(':') {
        headers.insert(name.to_lowercase(), value.trim().to_owned());
    }
    Ok((first.split(' ').map(str::to_owned).collect(), headers))
}

pub fn write_head(to: &mut impl Write, first_line: &str, headers: &Headers) -> io::Result<()> {
    let kept = headers.iter().filter(|(name, _)| !matches!(name.as_str(), "connection" | "keep-alive"));
    let lines: String = kept.map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    to.write_all(format!("{first_line}\r\n{lines}connection: close\r\n\r\n").as_bytes())
}

fn read_chunks(from: &mut impl BufRead, body: &mut Vec<u8>) -> io::Result<()> {
    loop {
        let mut line = String::new();
        from.read_line(&mut line)?;
        let length = u64::from_str_radix(line.trim(), 16).map_err(io::Error::other)?;
        if from.take(length).read_to_end(body)? == 0 {
            return Ok(());
        }
        from.read_line(&mut line)?;
    }
}

impl Request {
    pub fn new(method: &str, target: &str) -> Self {
        Self { method: method.into(), target: target.into(), ..Self::default() }
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.into(), value.into());
        self
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self { body: body.clone(), ..self.with("content-length", &body.len().to_string()) }
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    /// Whether it has this method, and this text in its decoded target.
    pub fn is(&self, method: &str, text: &str) -> bool {
        self.method == method && percent_encoding::percent_decode_str(&self.target).decode_utf8_lossy().contains(text)
    }

    pub fn is_listing(&self) -> bool {
        self.is("GET", "list-type=2") || self.is("GET", "comp=list") || self.method == "PROPFIND"
    }

    /// Sends it to a loopback port. A body that is shorter than declared ends with a hang-up.
    pub fn try_send(&self, port: u16) -> io::Result<Response> {
        let mut stream = TcpStream::connect(("127.0.0.1", port))?;
        let mut headers = self.headers.clone();
        headers.entry("host".into()).or_insert(format!("127.0.0.1:{port}"));
        write_head(&mut stream, &format!("{} {} HTTP/1.1", self.method, self.target), &headers)?;
        stream.write_all(&self.body)?;
        if self.header("content-length").parse().is_ok_and(|declared: usize| declared > self.body.len()) {
            stream.shutdown(std::net::Shutdown::Write)?;
        }
        let (mut stream, mut body) = (BufReader::new(stream), Vec::new());
        let (words, mut headers) = read_head(&mut stream)?;
        if self.method != "HEAD" {
            if headers.remove("transfer-encoding").is_some() {
                read_chunks(&mut stream, &mut body)?;
            } else {
                let length = headers.get("content-length").map_or(u64::MAX, |length| length.parse().unwrap());
                stream.take(length).read_to_end(&mut body)?;
            }
            headers.insert("content-length".into(), body.len().to_string());
        }
        Ok(Response { status: words[1].parse().unwrap(), headers, body })
    }

    #[track_caller]
    pub fn succeeds(&self, port: u16) -> Response {
        let response = self.try_send(port).unwrap();
        assert!(response.status < 300, "{} {}: {} {}", self.method, self.target, response.status, response.text());
        response
    }
}

impl Response {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        Self { status, headers: [("content-length".into(), body.len().to_string())].into(), body }
    }

    /// An error as the clouds word it. Like theirs, it quotes the request.
    pub fn error(status: u16, code: &str, request: &Request) -> Self {
        let quoted = format!("{} {:?} {}", request.target, request.headers, String::from_utf8_lossy(&request.body));
        Self::new(status, format!("<Error><Code>{code}</Code><Message>{quoted:.2000}</Message></Error>"))
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.into(), value.into());
        self
    }

    pub fn without(mut self, names: &[&str]) -> Self {
        self.headers.retain(|name, _| !names.contains(&name.as_str()));
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}
