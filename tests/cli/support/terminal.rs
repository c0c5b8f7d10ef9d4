//! Running a command with a real terminal as its output.

use std::fs::File;
use std::io::Read;
use std::os::fd::{FromRawFd, OwnedFd};
use std::process::Command;
use std::ptr;

/// What a terminal of 24 rows and 80 columns was sent by a command that succeeded.
pub fn screen_of(mut command: Command) -> String {
    let (mut screen, mut device) = (0, 0);
    let mut size = libc::winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the pointers are valid or null as `openpty` allows, and nothing else owns the two descriptors.
    let (mut screen, device) = unsafe {
        assert_eq!(libc::openpty(&mut screen, &mut device, ptr::null_mut(), ptr::null_mut(), &raw mut size), 0);
        (File::from_raw_fd(screen), OwnedFd::from_raw_fd(device))
    };
    let mut child = command.stdout(device.try_clone().unwrap()).stderr(device).spawn().unwrap();
    drop(command);
    // Another test's child may have inherited the device, so the end of the command is the end of its output.
    let status = std::thread::spawn(move || child.wait().unwrap());
    rustix::io::ioctl_fionbio(&screen, true).unwrap();
    let mut bytes = Vec::new();
    loop {
        let has_ended = status.is_finished();
        let _ = screen.read_to_end(&mut bytes);
        if has_ended {
            break;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n");
    assert!(status.join().unwrap().success(), "{text}");
    text
}
