/* Two things that Go programs such as nats-server need of Windows, and Wine 8 lacks. For wine.sh only.
   It is built as bcryptprimitives.dll, which every Go program loads first. */
#include <windows.h>
#include <ntsecapi.h>

enum { DISPOSITION_EX = 64, INVALID_INFO_CLASS = (int)0xC0000003 };
static LONG (*set_information)(HANDLE, void *, void *, ULONG, int);

__declspec(dllexport) BOOL ProcessPrng(BYTE *data, SIZE_T size) { return RtlGenRandom(data, size); }

/* Refuses the newer way to delete a file as an older Windows does, so that Go goes on to the older way. */
static LONG set_or_refuse(HANDLE file, void *status, void *information, ULONG size, int kind) {
  return kind == DISPOSITION_EX ? INVALID_INFO_CLASS : set_information(file, status, information, size, kind);
}

/* Puts that among ntdll's exports. They are 32-bit offsets, so this library must lie just above it. */
BOOL WINAPI DllMain(HINSTANCE self, DWORD reason, void *reserved) {
  if (reason != DLL_PROCESS_ATTACH) return TRUE;
  char *ntdll = (char *)GetModuleHandleA("ntdll.dll");
  IMAGE_NT_HEADERS *headers = (void *)(ntdll + ((IMAGE_DOS_HEADER *)ntdll)->e_lfanew);
  IMAGE_EXPORT_DIRECTORY *exports = (void *)(ntdll + headers->OptionalHeader.DataDirectory[0].VirtualAddress);
  DWORD *offsets = (void *)(ntdll + exports->AddressOfFunctions), before;
  set_information = (void *)GetProcAddress((HMODULE)ntdll, "NtSetInformationFile");
  for (DWORD i = 0; i < exports->NumberOfFunctions; i++) {
    if (ntdll + offsets[i] != (char *)set_information) continue;
    VirtualProtect(offsets + i, sizeof *offsets, PAGE_READWRITE, &before);
    offsets[i] = (char *)set_or_refuse - ntdll;
  }
  return TRUE;
}
