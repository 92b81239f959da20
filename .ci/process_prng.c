/* ProcessPrng of Windows 10, from the system's preferred generator. */
#include <windows.h>
#include <bcrypt.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *out, SIZE_T count)
{
    return BCRYPT_SUCCESS(BCryptGenRandom(NULL, out, (ULONG)count, BCRYPT_USE_SYSTEM_PREFERRED_RNG));
}
