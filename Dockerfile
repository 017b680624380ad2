FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir --disable-pip-version-check --constraint /source/constraints.txt /source \
    && python -c "import kinelive.loading; kinelive.loading.compile_loops()" \
    && useradd --create-home kinelive \
    && install --directory --owner kinelive --mode 700 /data

USER kinelive
WORKDIR /data
ENV OMP_NUM_THREADS=1 PYTHONUNBUFFERED=1
EXPOSE 5006 1883
ENTRYPOINT ["kinelive"]
CMD ["serve", "--lan", "--no-browser", "--data-dir", "/data"]
