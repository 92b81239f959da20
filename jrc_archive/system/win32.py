"""Calling the functions of Windows that Python does not wrap. Empty on other systems."""

import sys

if sys.platform == "win32":
    import ctypes
    import msvcrt
    from ctypes import wintypes
    from typing import Any

    READ, WRITE, DELETE, READ_ATTRIBUTES = 0x8000_0000, 0x4000_0000, 0x1_0000, 0x80  # kinds of access
    ANY_ENTRY, THE_LINK = 0x200_0000, 0x20_0000  # FILE_FLAG_BACKUP_SEMANTICS and _OPEN_REPARSE_POINT
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateFileW.restype = _kernel.CreateEventW.restype = wintypes.HANDLE

    def call(name: str, *arguments: Any) -> int:
        """Call a function of kernel32 that returns zero for failure. A plain int is passed as 32 bits."""
        if not (result := getattr(_kernel, name)(*arguments)):
            raise ctypes.WinError(ctypes.get_last_error())
        return int(result)

    def handle(file: int) -> wintypes.HANDLE:
        return wintypes.HANDLE(msvcrt.get_osfhandle(file))

    def create_file(path: str, access: int, disposition: int = 3, flags: int = 0, share: int = 7) -> int:
        """A binary descriptor. By default it opens what exists, and others may read, write, rename and delete that."""
        opened = _kernel.CreateFileW(
            path, wintypes.DWORD(access), share, None, disposition, wintypes.DWORD(flags), None
        )
        if opened == wintypes.HANDLE(-1).value:
            code = ctypes.get_last_error()
            raise OSError(None, ctypes.FormatError(code).rstrip("."), path, code)
        return msvcrt.open_osfhandle(opened, 0x80)  # O_NOINHERIT

    def set_information(file: int, kind: int, request: bytes) -> None:
        call("SetFileInformationByHandle", handle(file), kind, request, len(request))

    def control(file: int, code: int, given: bytes, room: int) -> bytes:
        """DeviceIoControl. An answer that is longer than `room` is cut."""
        answer, size = ctypes.create_string_buffer(room), wintypes.DWORD()
        buffers = given, len(given), answer, room
        try:
            call("DeviceIoControl", handle(file), code, *buffers, ctypes.byref(size), None)
        except OSError as error:
            if error.winerror != 234:  # ERROR_MORE_DATA
                raise
        return answer.raw[: size.value]
