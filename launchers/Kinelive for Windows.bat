@echo off
rem Finds a Python that suits, and keeps the window open after a failure.
setlocal
title Kinelive
pushd "%~dp0.."
if not exist scripts\launch.py goto packed
set python=.venv\Scripts\python.exe
call :suits
if not errorlevel 1 goto launch
for %%v in (3.13 3.12 3.11 3.14) do call :try %%v
if defined found goto launch
set python=python
call :suits
if not errorlevel 1 goto launch
echo Kinelive needs Python 3.11, 3.12, 3.13 or 3.14, and this computer has none that suits.
echo Get the "Windows installer (64-bit)" of Python 3.13 from https://www.python.org/downloads/windows/
echo That is the right one on an ARM computer too. Install it, and then start Kinelive again.
goto failed

:packed
echo Kinelive cannot start from inside a zip, or away from its folder.
echo Right-click the zip, choose "Extract All", and start Kinelive in the folder that this makes.
goto failed

:try
if defined found exit /b
set python=py -%1
call :suits
if not errorlevel 1 set found=yes
exit /b

:suits
%python% scripts\environment.py <nul >nul 2>&1
if "%errorlevel%"=="0" exit /b 0
exit /b 1

:launch
%python% scripts\launch.py %*
if "%errorlevel%"=="0" exit /b 0

:failed
pause
exit /b 1
