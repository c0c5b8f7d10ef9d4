//! An empty remote, with a back door that does not go through `db`.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::proxy::Proxy;
use super::servers::{AZURE, S3, WEBDAV};
use super::wire::Request;
use super::{SECRET, offline_team, refs};
use crate::support::{Clone, Team};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Directory,
    S3,
    /// No emulator of Google Cloud Storage has its XML API's listings and multipart uploads. That
    /// API is modelled on S3's, so moto stands in.
    Google,
    Azure,
    WebDav,
    /// The team's origin, under refs that are not the default.
    GitHost,
}

/// Two levels that do not exist yet, with a character that needs encoding.
const PREFIX: &str = "team/my data";
const ENCODED_PREFIX: &str = "team/my%20data";

pub struct Place {
    pub kind: Kind,
    pub team: Team,
    /// The remote, as `db` is given it.
    pub url: String,
    pub bucket: String,
    /// What `db` talks to, unless the remote is a directory.
    proxy: Option<Proxy>,
}

impl Place {
    pub fn new(kind: Kind) -> Self {
        static PLACES: AtomicUsize = AtomicUsize::new(0);
        let (mut team, bucket) = (offline_team(), format!("bucket{}", PLACES.fetch_add(1, Ordering::Relaxed)));
        let proxy = Self::port(kind).map(Proxy::to);
        let endpoint = proxy.as_ref().map(Proxy::url).unwrap_or_default();
        let mut set = |name: &str, value: &str| team.env.insert(name.into(), value.into());
        let root = match kind {
            Kind::Directory => team.store.display().to_string(),
            Kind::S3 => {
                set("AWS_ENDPOINT_URL_S3", &endpoint);
                set("AWS_ACCESS_KEY_ID", "FROMVARIABLES");
                set("AWS_SECRET_ACCESS_KEY", SECRET);
                "s3:/".to_owned()
            }
            Kind::Google => {
                set("STORAGE_EMULATOR_HOST", &endpoint);
                set("GOOGLE_OAUTH_ACCESS_TOKEN", SECRET);
                "gs:/".to_owned()
            }
            Kind::Azure => {
                let (account, key) = (AZURE.fact("account"), AZURE.fact("key"));
                let connection = format!("AccountName={account};AccountKey={key};BlobEndpoint={endpoint}/{account};");
                set("AZURE_STORAGE_CONNECTION_STRING", &connection);
                "az:/".to_owned()
            }
            Kind::WebDav | Kind::GitHost => endpoint,
        };
        let url = if kind == Kind::GitHost {
            format!("git+remote://origin#{}", refs::PREFIX)
        } else {
            format!("{root}/{bucket}/{PREFIX}")
        };
        let place = Self { kind, team, url, bucket, proxy };
        match kind {
            Kind::S3 | Kind::Google => place.admin(Request::new("PUT", "").body("")),
            Kind::Azure => place.admin(Request::new("PUT", "?restype=container").body("")),
            Kind::Directory | Kind::WebDav | Kind::GitHost => String::new(),
        };
        place
    }

    fn port(kind: Kind) -> Option<u16> {
        match kind {
            Kind::Directory | Kind::GitHost => None,
            Kind::S3 | Kind::Google => Some(S3.port),
            Kind::Azure => Some(AZURE.port),
            Kind::WebDav => Some(WEBDAV.port),
        }
    }

    pub fn proxy(&self) -> &Proxy {
        self.proxy.as_ref().unwrap()
    }

    /// The first clone, with a database pushed here and published.
    pub fn start(&self, script: &str) -> Clone {
        self.team.start_with(script, &self.url)
    }

    /// The directory that holds the objects, where there is one.
    pub fn dir(&self) -> Option<PathBuf> {
        match self.kind {
            Kind::Directory => Some(self.url.clone().into()),
            Kind::WebDav => Some([WEBDAV.fact("root"), &self.bucket, PREFIX].iter().collect()),
            _ => None,
        }
    }

    /// Completes a request whose target is relative to the bucket.
    fn as_owner(&self, mut request: Request) -> Request {
        request.target = format!("/{}{}", self.bucket, request.target);
        if self.kind != Kind::Azure {
            let scope = "AWS4-HMAC-SHA256 Credential=OWNER/20260101/us-east-1/s3/aws4_request, Signature=0";
            return request.with("authorization", scope).with("content-type", "application/octet-stream");
        }
        let joint = if request.target.contains('?') { '&' } else { '?' };
        request.target = format!("/{}{}{joint}{}", AZURE.fact("account"), request.target, AZURE.fact("sas"));
        request.with("x-ms-blob-type", "BlockBlob")
    }

    #[track_caller]
    pub fn admin(&self, request: Request) -> String {
        self.as_owner(request).succeeds(Self::port(self.kind).unwrap()).text()
    }

    pub fn read(&self, key: &str) -> Option<Vec<u8>> {
        if self.kind == Kind::GitHost {
            return refs::read(&self.team, key);
        }
        if let Some(dir) = self.dir() {
            return fs::read(dir.join(key)).ok();
        }
        let request = self.as_owner(Request::new("GET", &format!("/{ENCODED_PREFIX}/{key}")));
        let response = request.try_send(Self::port(self.kind).unwrap()).unwrap();
        assert!(matches!(response.status, 200 | 404), "{}", response.text());
        (response.status == 200).then_some(response.body)
    }

    pub fn write(&self, key: &str, bytes: &[u8]) {
        match self.dir() {
            Some(dir) => {
                _ = fs::remove_file(dir.join(key));
                fs::create_dir_all(dir.join(key).parent().unwrap()).unwrap();
                fs::write(dir.join(key), bytes).unwrap();
            }
            None if self.kind == Kind::GitHost => refs::write(&self.team, key, bytes),
            None => drop(self.admin(Request::new("PUT", &format!("/{ENCODED_PREFIX}/{key}")).body(bytes))),
        }
    }

    pub fn remove(&self, key: &str) {
        match self.dir() {
            Some(dir) => fs::remove_file(dir.join(key)).unwrap(),
            None if self.kind == Kind::GitHost => refs::remove(&self.team, key),
            None => drop(self.admin(Request::new("DELETE", &format!("/{ENCODED_PREFIX}/{key}")))),
        }
    }

    /// Changes an object's content, and not its size.
    pub fn damage(&self, key: &str) {
        self.write(key, &self.read(key).unwrap().iter().map(|byte| !byte).collect::<Vec<_>>());
    }
}

/// Makes a test of each function, which takes a [`Place`], for each kind of remote.
macro_rules! for_each_kind {
    ($($module:ident: $kind:ident),+ => $tests:tt) => {
        $(for_each_kind!(@one $module, $kind, $tests);)+
    };
    (@one $module:ident, $kind:ident, [$($test:ident),+ $(,)?]) => {
        mod $module {
            use crate::remotes::harness::place::{Kind, Place};
            $(#[test] fn $test() { super::$test(&Place::new(Kind::$kind)) })+
        }
    };
}
pub(crate) use for_each_kind;
