//! Pipes, sockets and event descriptors, the buffers that the kernel touches, and child processes.

use std::fs::File;
use std::io::{Read, Write, pipe};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use verdicts::{Plain, in_turn, pairs};

static DATA: Plain = Plain::new(0);

/// One thread writes between two messages. Another reads after the first, or after both.
fn pass_messages<W: Sync, R: Sync>(racy: bool, writer: W, reader: R)
where
    for<'a> &'a W: Write,
    for<'a> &'a R: Read,
{
    let send = || (&writer).write_all(b"a").unwrap();
    let receive = || (&reader).read_exact(&mut [0; 2][usize::from(racy)..]).unwrap();
    in_turn([&|| _ = (send(), DATA.set(1), send()), &|| _ = (receive(), DATA.get())]);
}

fn event_descriptor() -> File {
    unsafe { File::from_raw_fd(libc::eventfd(0, 0)) }
}

pairs! {
    a_pipe |racy| {
        let (reader, writer) = pipe().unwrap();
        pass_messages(racy, writer, reader);
    }

    a_socket_pair |racy| {
        let (one, other) = UnixStream::pair().unwrap();
        pass_messages(racy, one.try_clone().unwrap(), other);
    }

    a_connection |racy| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        client.set_nodelay(true).unwrap();
        pass_messages(racy, client, listener.accept().unwrap().0);
    }

    a_connection_that_has_been_shut_down |racy| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let server = listener.accept().unwrap().0;
        _ = ((&client).write_all(b"a"), (&server).read(&mut [0]), server.shutdown(Shutdown::Write));
        let send = || _ = (DATA.set(1), (&client).write_all(b"b"), client.shutdown(Shutdown::Write));
        in_turn([&send, &|| _ = ((!racy).then(|| (&server).read(&mut [0])), DATA.get())]);
    }

    a_forked_child_comes_after_every_thread |racy| {
        let write_in_child = || unsafe {
            let (child, mut status) = (libc::fork(), 0);
            if child == 0 {
                DATA.set(2);
                libc::_exit(0);
            }
            assert_eq!((libc::waitpid(child, &mut status, 0), status), (child, 0));
        };
        in_turn([&|| DATA.set(1), &|| if racy { DATA.set(2) } else { write_in_child() }]);
    }

    a_free_by_c_code_whose_order_is_unseen |racy| {
        let block = unsafe { libc::calloc(1, 8) } as usize;
        let free_in_c = || unsafe {
            // It frees the line that it is given, to make room for a longer one.
            let file = libc::fopen(c"/proc/self/maps".as_ptr(), c"r".as_ptr());
            libc::getline(&mut (block as *mut _), &mut 8, file);
        };
        in_turn([
            &|| _ = unsafe { (block as *const u8).read_volatile() },
            &|| if racy { unsafe { libc::free(block as *mut _) } } else { free_in_c() },
        ]);
    }

    a_datagram |racy| {
        let [from, to, other] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let send = |to: &UdpSocket| from.send_to(b"a", to.local_addr().unwrap()).unwrap();
        send(&other);
        in_turn([&|| _ = (DATA.set(1), send(&to)), &|| _ = (if racy { &other } else { &to }.recv(&mut [0]), DATA.get())]);
    }

    an_event_descriptor |racy| {
        let events = [event_descriptor(), event_descriptor()];
        let signal = |mut event: &File| event.write_all(&1u64.to_ne_bytes()).unwrap();
        signal(&events[1]);
        let reader = events[usize::from(racy)].try_clone().unwrap();
        in_turn([&|| _ = (DATA.set(1), signal(&events[0])), &|| _ = ((&reader).read(&mut [0; 8]), DATA.get())]);
    }

    the_end_of_a_pipe |racy| {
        let (reader, mut writer) = pipe().unwrap();
        writer.write_all(b"a").unwrap();
        let writer = Mutex::new(Some(writer));
        let read = || if racy { (&reader).read(&mut [0]) } else { (&reader).read_to_end(&mut Vec::new()) };
        in_turn([&|| _ = (DATA.set(1), drop(writer.lock().unwrap().take())), &|| _ = (read(), DATA.get())]);
    }

    the_kernel_fills_a_buffer |racy| {
        let (buffer, zeros) = (Plain::new([0u8; 64]), File::open("/dev/zero").unwrap());
        let fill = || assert_eq!(unsafe { libc::read(zeros.as_raw_fd(), buffer.pointer().cast(), 40) }, 40);
        in_turn([&fill, &|| _ = unsafe { (&raw const (*buffer.pointer())[if racy { 39 } else { 40 }]).read_volatile() }]);
    }

    the_kernel_reads_a_buffer |racy| {
        let (buffer, null) = (Plain::new([0u8; 64]), File::create("/dev/null").unwrap());
        let drain = || assert_eq!(unsafe { libc::write(null.as_raw_fd(), buffer.pointer().cast(), 40) }, 40);
        in_turn([&drain, &|| unsafe { (&raw mut (*buffer.pointer())[if racy { 39 } else { 40 }]).write_volatile(1) }]);
    }

    an_echo_from_a_child_process |racy| {
        let mut child = Command::new("cat").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (input, output) = (child.stdin.take().unwrap(), Mutex::new(child.stdout.take().unwrap()));
        let ask = || _ = (DATA.set(1), (&input).write_all(b"a"), racy.then(|| DATA.set(2)));
        in_turn([&ask, &|| _ = (output.lock().unwrap().read_exact(&mut [0]), DATA.get())]);
        drop(input);
        child.wait().unwrap();
    }
}
