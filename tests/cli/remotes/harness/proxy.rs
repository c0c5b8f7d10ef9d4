//! A server on loopback that records each request and lets the test decide the answer.

use std::io::{self, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::wire::{Request, Response, read_head, write_head};

pub enum Reply {
    Whole(Response),
    /// Hangs up after this many bytes of the body.
    Cut(Response, usize),
    /// Goes silent after this many bytes of the body.
    Stalled(Response, usize),
    /// Sends the body in this many pieces, with a pause before each.
    Slow(Response, usize, Duration),
    /// Hangs up without a word.
    Reset,
    Silence,
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self::Whole(response)
    }
}

/// A request, and the means to pass it on.
pub struct Call {
    pub request: Request,
    /// How many requests with the same method and target came before it.
    pub repeats: usize,
    upstream: Option<u16>,
}

impl std::ops::Deref for Call {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.request
    }
}

impl Call {
    pub fn forward(&self) -> Response {
        self.request.try_send(self.upstream.unwrap()).unwrap_or_else(|why| Response::new(502, why.to_string()))
    }

    pub fn pass(&self) -> Reply {
        self.forward().into()
    }

    pub fn refuse(&self, status: u16, code: &str) -> Reply {
        Response::error(status, code, self).into()
    }
}

type Rule = Arc<dyn Fn(&mut Call) -> Reply + Send + Sync>;

struct Shared {
    upstream: Option<u16>,
    rule: Mutex<Rule>,
    /// Without their bodies.
    seen: Mutex<Vec<Request>>,
    /// The pause after each 64 KiB of a request's body.
    read_pause: Mutex<Duration>,
    stopped: AtomicBool,
}

pub struct Proxy {
    pub port: u16,
    shared: Arc<Shared>,
}

impl Proxy {
    /// Passes everything on, until it is given a rule.
    pub fn to(upstream: u16) -> Self {
        Self::start(Some(upstream), Arc::new(|call| call.pass()))
    }

    /// Stands in for a service that has no emulator.
    pub fn mock(rule: impl Fn(&mut Call) -> Reply + Send + Sync + 'static) -> Self {
        Self::start(None, Arc::new(rule))
    }

    fn start(upstream: Option<u16>, rule: Rule) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (seen, read_pause, stopped) = Default::default();
        let shared = Arc::new(Shared { upstream, rule: Mutex::new(rule), seen, read_pause, stopped });
        let proxy = Self { port: listener.local_addr().unwrap().port(), shared: shared.clone() };
        thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !shared.stopped.load(SeqCst)) {
                let shared = shared.clone();
                thread::spawn(move || shared.serve(stream));
            }
        });
        proxy
    }

    pub fn host(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.host())
    }

    /// Answers by this rule from now on, and forgets what it has seen.
    pub fn rule(&self, rule: impl Fn(&mut Call) -> Reply + Send + Sync + 'static) {
        *self.shared.rule.lock().unwrap() = Arc::new(rule);
        self.shared.seen.lock().unwrap().clear();
    }

    pub fn behave(&self) {
        self.rule(|call| call.pass());
    }

    pub fn read_slowly(&self, pause: Duration) {
        *self.shared.read_pause.lock().unwrap() = pause;
    }

    pub fn seen(&self, wanted: impl Fn(&Request) -> bool) -> Vec<Request> {
        self.shared.seen.lock().unwrap().iter().filter(|request| wanted(request)).cloned().collect()
    }

    pub fn count(&self, method: &str, text: &str) -> usize {
        self.seen(|request| request.is(method, text)).len()
    }

    /// Asserts that there were requests, and that each had this text in this header.
    #[track_caller]
    pub fn assert_all_had(&self, header: &str, text: &str) {
        let seen = self.seen(|_| true);
        assert!(!seen.is_empty() && seen.iter().all(|request| request.header(header).contains(text)), "{seen:#?}");
    }

    /// Asserts that there were requests, and that none had credentials.
    #[track_caller]
    pub fn assert_all_anonymous(&self) {
        let seen = self.seen(|_| true);
        assert!(!seen.is_empty() && seen.iter().all(|request| request.header("authorization").is_empty()), "{seen:#?}");
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.stopped.store(true, SeqCst);
        _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

impl Shared {
    fn receive(&self, stream: &TcpStream) -> io::Result<Call> {
        let mut stream = BufReader::new(stream);
        let (words, headers) = read_head(&mut stream)?;
        let mut request = Request { headers, ..Request::new(&words[0], &words[1]) };
        let repeats = {
            let mut seen = self.seen.lock().unwrap();
            seen.push(request.clone());
            seen.iter().filter(|other| (&other.method, &other.target) == (&request.method, &request.target)).count() - 1
        };
        let pause = *self.read_pause.lock().unwrap();
        request.body = vec![0; request.header("content-length").parse().unwrap_or(0)];
        for piece in request.body.chunks_mut(64 << 10) {
            stream.read_exact(piece)?;
            thread::sleep(pause);
        }
        Ok(Call { request, repeats, upstream: self.upstream })
    }

    fn serve(&self, mut stream: TcpStream) -> io::Result<()> {
        let mut call = self.receive(&stream)?;
        let (rule, is_head) = (self.rule.lock().unwrap().clone(), call.method == "HEAD");
        let start = |mut stream: &TcpStream, response: &Response, length: usize| {
            write_head(&mut stream, &format!("HTTP/1.1 {} Status", response.status), &response.headers)?;
            stream.write_all(&response.body[..if is_head { 0 } else { length.min(response.body.len()) }])
        };
        let wait_for_hang_up = |mut stream: &TcpStream| io::copy(&mut stream, &mut io::sink()).map(drop);
        match rule(&mut call) {
            Reply::Whole(response) => start(&stream, &response, usize::MAX),
            Reply::Cut(response, length) => start(&stream, &response, length),
            Reply::Stalled(response, length) => start(&stream, &response, length).and(wait_for_hang_up(&stream)),
            Reply::Slow(response, pieces, pause) => {
                start(&stream, &response, 0)?;
                response.body.chunks(response.body.len().div_ceil(pieces).max(1)).try_for_each(|piece| {
                    thread::sleep(pause);
                    stream.write_all(piece)
                })
            }
            // With no time to linger, closing sends a reset in place of an orderly end.
            Reply::Reset => Ok(rustix::net::sockopt::set_socket_linger(&stream, Some(Duration::ZERO))?),
            Reply::Silence => wait_for_hang_up(&stream),
        }
    }
}
