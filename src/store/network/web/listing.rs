//! Lists a folder by WebDAV's PROPFIND, where the server has it.

use bytes::Bytes;
use http::StatusCode;
use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::Url;

use super::client::{Client, method, parent};
use crate::store::backend::Object;
use crate::store::network::fault::{Attempt, Fault};
use crate::store::network::transport::{Outgoing, Response};

const QUESTION: &str = r#"<?xml version="1.0" encoding="utf-8"?>
<propfind xmlns="DAV:"><prop><resourcetype/><getcontentlength/><getlastmodified/></prop></propfind>"#;

/// Room for some 150,000 blobs.
const LONGEST_LISTING: usize = 64 << 20;

#[derive(Deserialize)]
struct MultiStatus {
    #[serde(default)]
    response: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    href: String,
    /// One for the properties that the entry has, and one, with empty values, for those it lacks.
    #[serde(default)]
    propstat: Vec<PropStat>,
}

#[derive(Deserialize)]
struct PropStat {
    prop: Properties,
}

#[derive(Deserialize)]
struct Properties {
    resourcetype: Option<ResourceType>,
    getcontentlength: Option<String>,
    getlastmodified: Option<String>,
}

#[derive(Deserialize)]
struct ResourceType {
    collection: Option<serde::de::IgnoredAny>,
}

enum Answer {
    Listing(Box<Response>),
    NotFound,
    Unsupported,
}

async fn propfind(client: &Client, url: Url, depth: &str) -> Attempt<Answer> {
    let (headers, body) = ([("depth", depth), ("content-type", "application/xml")], Bytes::from(QUESTION));
    match Fault::if_found(client.send(method("PROPFIND"), url, &headers, || Outgoing::bytes(body.clone())).await) {
        Ok(Some(response)) if response.status() == StatusCode::MULTI_STATUS => Ok(Answer::Listing(response.into())),
        Ok(None) => Ok(Answer::NotFound),
        Err(fault) if fault.is_transient() || fault.status().is_none() => Err(fault),
        _ => Ok(Answer::Unsupported),
    }
}

pub(super) async fn list(client: &Client, folder: &str) -> Attempt<Option<Vec<Object>>> {
    let mut url = client.url(&format!("{folder}/"));
    match propfind(client, url.clone(), "1").await? {
        Answer::Listing(response) => return parse(&response.into_body().collect(LONGEST_LISTING).await?).map(Some),
        Answer::Unsupported => return Ok(None),
        Answer::NotFound => {}
    }
    // Some servers answer 404 to any method they lack. The folder is empty only if one above it can be listed.
    while let Some(above) = parent(&url) {
        match propfind(client, above.clone(), "0").await? {
            Answer::Listing(_) => return Ok(Some(Vec::new())),
            Answer::Unsupported => break,
            Answer::NotFound => url = above,
        }
    }
    Ok(None)
}

fn parse(xml: &[u8]) -> Attempt<Vec<Object>> {
    let listing: MultiStatus =
        quick_xml::de::from_reader(xml).map_err(|_| Fault::Broken("the server's listing is not WebDAV".into()))?;
    Ok(listing.response.iter().filter_map(file).collect())
}

fn file(entry: &Entry) -> Option<Object> {
    let properties = || entry.propstat.iter().map(|found| &found.prop);
    let name = entry.href.trim().rsplit('/').next().filter(|name| !name.is_empty())?;
    if properties().any(|found| found.resourcetype.as_ref().is_some_and(|kind| kind.collection.is_some())) {
        return None;
    }
    let modified = properties().find_map(|found| jiff::fmt::rfc2822::parse(found.getlastmodified.as_ref()?).ok());
    Some(Object {
        name: percent_decode_str(name).decode_utf8_lossy().into_owned(),
        size: properties().find_map(|found| found.getcontentlength.as_ref()?.trim().parse().ok()).unwrap_or(0),
        // What has no date never grows old enough for `gc`.
        modified: modified.map_or_else(Timestamp::now, |time| time.timestamp()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_may_use_any_prefixes_and_has_folders_in_it() {
        let xml = r#"<D:multistatus xmlns:D="DAV:" xmlns:p="DAV:">
            <D:response><D:href>/x/gc</D:href>
              <D:propstat><D:prop><p:resourcetype><D:collection/></p:resourcetype></D:prop></D:propstat>
              <D:propstat><D:prop><p:getcontentlength/></D:prop></D:propstat></D:response>
            <D:response><D:href>https://files.example/x/gc/a%2Db</D:href>
              <D:propstat><D:prop><p:resourcetype/><p:getcontentlength>12</p:getcontentlength>
                <p:getlastmodified>Mon, 02 Mar 2026 08:30:00 GMT</p:getlastmodified></D:prop></D:propstat></D:response>
            </D:multistatus>"#;
        let found = parse(xml.as_bytes()).unwrap();
        let found: Vec<_> = found.iter().map(|file| format!("{} {} {}", file.name, file.size, file.modified)).collect();
        assert_eq!(found, ["a-b 12 2026-03-02T08:30:00Z"]);
    }
}
